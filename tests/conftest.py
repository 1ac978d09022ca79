import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads spin on other workers' cores


def pytest_collection_modifyitems(config, items):
    """A plain `pytest` leaves out the slow tests."""
    if config.option.markexpr or any(".py" in argument for argument in config.args):
        return
    config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
    items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session", autouse=True)
def _own_settings(tmp_path_factory):
    """The key that seals runs is made here, not among the settings of whoever runs the tests."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("XDG_CONFIG_HOME", "APPDATA"):
            patch.setenv(name, str(tmp_path_factory.mktemp("settings")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c():
    """A shell's & leaves SIGINT ignored, here and in every program that a test starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def need():
    """`need("atest")` skips without that program; `need("GNU Radio", found)` unless it is found.

    CI installs everything that is needed, so there the test fails instead.
    """

    def need(name, found=None):
        if not (shutil.which(name) if found is None else found):
            stop = pytest.fail if os.environ.get("MODEMBENCH_NEED_ALL") else pytest.skip
            stop(f"{name} is not installed")

    return need


@pytest.fixture
def libiio(need):
    """For a test that drives a Pluto, simulated as it is."""
    from dsp.errors import InputError
    from instruments.transport.libiio import load_libiio

    try:
        return load_libiio()
    except InputError:
        need("libiio", found=False)


@pytest.fixture(scope="session")
def shared():
    """Other people's real files, which lie beside a checkout and never in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files are not beside this checkout")
    return folder


@pytest.fixture
def no_figures(monkeypatch):
    """Reports are written without their figures, which are slow to draw."""
    monkeypatch.setattr("bench.report.publish.pictures_of", lambda run: [])


@pytest.fixture
def _in_empty_folder(tmp_path, monkeypatch, no_figures):
    """Runs are written there quickly: without figures, and without waiting for the disk."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture
def measure(_in_empty_folder):
    """`measure(procedure, {key: value}, ...)`: a run on the packaged, simulated bench."""
    import bench

    def run(procedure, overrides=None, **keys):
        return bench.run(
            procedure, overrides={"link.pattern": "prbs11"} | (overrides or {}), **keys
        )

    return run


@pytest.fixture
def run(tmp_path, _in_empty_folder):
    """`run(procedure, {key: value}, file=...)`: a run whose bench file holds only that text."""
    import bench

    def run(procedure, keys=None, file="", **more):
        (tmp_path / "bench.toml").write_text(file, encoding="utf-8")
        return bench.run(procedure, overrides=keys, **more)

    return run
