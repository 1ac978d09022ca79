import pytest

import bench


@pytest.fixture
def run(tmp_path, monkeypatch, no_figures):
    """`run(procedure, keys, file=...)`: a run whose bench file holds only that text."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)

    def run(procedure, keys=None, file="", **more):
        (tmp_path / "bench.toml").write_text(file, encoding="utf-8")
        return bench.run(procedure, overrides=keys, **more)

    return run
