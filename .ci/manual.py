"""Run the manual: each page's `sh` and `python` blocks in order, in an empty folder of its own.

A block that opens with `# NAME.py` or `# NAME.toml` is saved under that name instead. A command
must exit 0, or as its `# exit N` says. Pages may be named, from the project's root; by default
all are run. Each link must lead to a file, and to a heading of it if it names one.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w./-]+\.\w+)\n")
LINK = re.compile(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)")
HEADING = re.compile(r"^#+ (.*)", re.MULTILINE)
RUN_BY_CI_ITSELF = "pip install"
LONGEST_PAGE = "validation.md"


def steps(page: Path, folder: Path):
    """Each command with its exit status. Files are written as their turn comes."""
    script = ""
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := FILE_NAME.match(text):
            (folder / named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            script += text  # a later block may use the names of an earlier one
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if shlex.split(line, comments=True) and not line.startswith(RUN_BY_CI_ITSELF):
                    status = re.search(r"# exit (\d+)", line)
                    yield line, int(status[1]) if status else 0
    if script:
        (folder / "page.py").write_text(script, encoding="utf-8")
        yield "python page.py", 0


def prose(page: Path) -> str:
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page: Path) -> set[str]:
    """The anchors of a page's headings, as GitHub spells them."""
    headings = HEADING.findall(prose(page).lower())
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


def broken_links(page: Path):
    for file, anchor in LINK.findall(prose(page)):
        target = page.parent / file if file else page
        if not target.exists():
            yield file
        elif anchor and anchor not in anchors(target):
            yield f"{file}#{anchor}"


def faults_of(page: Path, root: Path) -> list[str]:
    name, started = page.relative_to(root), time.monotonic()
    faults = [f"{name}: no {link}" for link in broken_links(page)]
    with tempfile.TemporaryDirectory(prefix="manuel d'été ") as folder:
        shutil.copytree(root / "examples", Path(folder, "examples"))
        for command, status in steps(page, Path(folder)):
            done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
            if done.returncode != status:
                said = (done.stdout + done.stderr)[-2000:]
                faults.append(f"{name}: `{command}` exits {done.returncode}\n{said}")
    print(
        f"{name}: {'FAILED' if faults else 'ok'} in {time.monotonic() - started:.0f} s", flush=True
    )
    return faults


def check(root: Path, names: list[str]) -> int:
    """Run those pages of the manual under `root`, or all of them, and return the exit status."""
    index = root / "examples" / "README.md"
    pages = [root / name for name in names]
    pages = pages or [*root.glob("*.md"), index, *sorted(root.glob("docs/**/*.md"))]
    pages.sort(key=lambda page: page.name != LONGEST_PAGE)  # or it would run last, and alone
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(lambda page: faults_of(page, root), pages)
        faults = [fault for found in results for fault in found]
    commands = "".join(text for _, text in BLOCK.findall(index.read_text(encoding="utf-8")))
    for example in index.parent.glob("*.*"):
        if example.suffix in (".py", ".toml") and example.name not in commands:
            faults.append(f"examples/README.md does not run {example.name}")
    print(*faults, sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(check(ROOT, sys.argv[1:]))
