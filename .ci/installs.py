"""Install from a wheel, an sdist and a git URL, each in a new environment, and use the product."""

import os
import stat
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("bench", "procedures", "instruments", "dsp")


def call(*command: object, **how: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, **how)
    said = (done.stdout + done.stderr).decode("cp437")
    if done.returncode:
        sys.exit(f"{command} exits {done.returncode}\n{said[-4000:]}")
    return said


def contents(folder: Path) -> set[Path]:
    return {path for name in PACKAGES for path in (folder / name).rglob("*")}


def lock(site: Path) -> None:
    """Take the write bits away. They do not stop root, so a file also blocks each cache's place."""
    for package in (site / name for name in PACKAGES):
        for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
            (folder / "__pycache__").touch()
    for path in contents(site):
        path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))


def main_job(scripts: Path, empty: Path, environment: dict[str, str] | None = None) -> None:
    """Measure a curve on the simulated rack, and show an APD."""
    said = call(scripts / "bench", "run", "ber-curve", cwd=empty, env=environment)
    assert "PASS (SIMULATED)" in said and any(empty.rglob("report.html")), said
    call(scripts / "bench", "apd", "show", "example:class-a", cwd=empty, env=environment)
    assert any(empty.rglob("apd.png")), "bench apd show drew nothing"


def try_out(name: str, source: object, read_only: bool = False) -> None:
    with tempfile.TemporaryDirectory(prefix="labo été ") as temporary:
        home, empty = Path(temporary, "env"), Path(temporary, "mesures")
        venv.create(home, with_pip=True)
        empty.mkdir()
        scripts = home / ("Scripts" if os.name == "nt" else "bin")
        call(scripts / "python", "-m", "pip", "install", "--no-compile", source)
        site = next(home.rglob("site-packages"))
        for package in PACKAGES:
            assert (site / package / "py.typed").exists(), f"{package} lacks py.typed"
        if read_only:
            lock(site)
        before, started = contents(site), time.monotonic()
        environment = os.environ | {"PYTHONIOENCODING": "cp437", "XDG_CACHE_HOME": temporary}
        main_job(scripts, empty, environment)
        seconds = time.monotonic() - started
        assert not read_only or contents(site) == before, "a read-only install was written to"
        print(f"{name}: ok; the main job took {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as built:
        call(sys.executable, "-m", "build", "--outdir", built, ROOT)
        try_out("wheel, read-only", next(Path(built).glob("*.whl")), read_only=True)
        try_out("sdist", next(Path(built).glob("*.tar.gz")))
    try_out("git URL", f"git+{ROOT.as_uri()}")
