import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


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
def measure(tmp_path, monkeypatch, no_figures):
    """`measure(procedure, {key: value}, ...)`: a simulated run, without its figures."""
    import bench

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)

    def run(procedure, overrides=None, **keys):
        return bench.run(
            procedure, overrides={"link.pattern": "prbs11"} | (overrides or {}), **keys
        )

    return run
