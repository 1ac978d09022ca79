import types

import pytest

from benchmarks import __main__ as runner
from benchmarks import peers
from benchmarks.harness import Ratio, confirm

MET = Ratio("quick", 30, "peer", 2, "MS/s", at_least=10)
MISSED = Ratio("large", 30, "peer", 2, "MB", at_most=10)
SKIPPED = Ratio("alone", 30, "peer", None, "MS/s", at_least=10)


@pytest.mark.parametrize(("ratios", "status"), [([MET, SKIPPED], 0), ([MET, MISSED], 1)])
def test_only_a_missed_target_fails_the_run(ratios, status, monkeypatch, capsys):
    module = types.SimpleNamespace(measure=lambda: iter(ratios))
    monkeypatch.setattr(runner, "find", lambda names: {"made_up": module})
    assert runner.main([]) == status
    first, second = capsys.readouterr().out.splitlines()[-2:]
    assert first.split() == ["quick", "30", "peer", "2", "MS/s", "15", ">=", "10", "met"]
    assert second.endswith("MISSED" if status else "skipped")


def test_a_peer_that_is_not_installed_is_skipped(monkeypatch, tmp_path):
    monkeypatch.setenv("GNURADIO_PYTHON", str(tmp_path / "python"))
    monkeypatch.setattr(peers, "_gnu_radio_python", peers._gnu_radio_python.__wrapped__)
    assert peers.gnu_radio("costas") == (None, None)
    assert not peers.installed("no_such_peer")


def test_a_contestant_that_does_other_work_stops_the_run():
    with pytest.raises(RuntimeError, match=r"peer gave 0\.5"):
        confirm("peer", 0.5, 1e-3, within=0.1)
