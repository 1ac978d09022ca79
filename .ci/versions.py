"""Use the product at the lower bounds of pyproject.toml, and on the newest Python.

It needs micromamba, for that Python. Arguments name other tests to run in each environment.
"""

import os
import re
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from installs import ROOT, call, main_job

NEWEST_PYTHON = "3.15"  # the newest for which every dependency has a wheel
USERS_EXTRAS = ("touchstone", "spreadsheet", "sound", "pluto")
TEST_TOOLS = ("pytest", "pytest-xdist", "hypothesis")
# What leans most on the dependencies: the help, the decoder, files, the wire and the public names.
SENSITIVE_TESTS = (
    "tests/bench/cli/test_main.py",
    "tests/dsp/codes/test_convolutional.py",
    "tests/instruments/files",
    "tests/instruments/transport",
    "tests/released",
)


def lower_bounds() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [each for name in USERS_EXTRAS for each in project["optional-dependencies"][name]]
    return [re.sub(r">=([^,]+).*", r"==\1", each) for each in project["dependencies"] + extras]


def try_out(name: str, home: Path, *pins: str) -> None:
    python, project = home / "bin" / "python", f"{ROOT}[{','.join(USERS_EXTRAS)}]"
    call(python, "-m", "pip", "install", "--no-compile", project, *TEST_TOOLS, *pins)
    with tempfile.TemporaryDirectory() as empty:
        call(home / "bin" / "bench", "--help")
        main_job(home / "bin", Path(empty))
    tests = sys.argv[1:] or SENSITIVE_TESTS
    said = call(python, "-m", "pytest", "--quiet", "-p", "no:cacheprovider", *tests, cwd=ROOT)
    print(f"{name}: ok; {said.splitlines()[-1]}", flush=True)


os.environ.pop("MODEMBENCH_NEED_ALL", None)  # these environments have only users' extras
with tempfile.TemporaryDirectory() as work:
    oldest, newest = Path(work, "oldest"), Path(work, "newest")
    venv.create(oldest, with_pip=True)
    try_out("the lower bounds", oldest, *lower_bounds())
    call(
        *("micromamba", "create", "--yes", "--root-prefix", Path(work, "cache")),
        *("--prefix", newest, "--override-channels", "--channel", "conda-forge"),
        *(f"python={NEWEST_PYTHON}", "pip"),
    )
    try_out(f"Python {NEWEST_PYTHON}", newest)
