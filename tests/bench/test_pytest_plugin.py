import sys

import pytest

from bench import open_run

SUITE = """
def test_mine(bench):
    assert bench.simulated
    bench.generator.set_level(0.1)
    bench.generator.output(True)
    assert bench.run("tests.bench.levels:levels").verdict == "complete"
    bench.generator.output(True)
"""


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--bench-hardware"]])
def test_the_fixture_is_simulated_unless_hardware_is_asked_for(
    here, simulator, monkeypatch, capsys, flags
):
    suite = here / f"test_users_{len(flags)}.py"
    suite.write_text(SUITE, encoding="utf-8")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setattr(sys, "path", list(sys.path))
    words = [suite.name, "-p", "bench.pytest_plugin", "--assert=plain", "--bench-runs", "kept"]
    assert pytest.main([*words, f"--basetemp={here / 'tmp'}", "--junitxml=j.xml", *flags]) == 0
    out = capsys.readouterr().out
    assert ("fixture is SIMULATED" in out) == (not flags)
    assert "1 test ran on a SIMULATED bench" in out  # the stand-in for hardware is simulated too
    assert '<property name="bench" value="SIMULATED"' in (here / "j.xml").read_text()
    assert bool(simulator.simulator("generator").received) == bool(flags)
    assert simulator.outputs_on == []
    (folder,) = (here / "kept").iterdir()
    assert open_run(folder).record.served == bool(flags)
    assert "(SIMULATED)" in repr(open_run(folder))
