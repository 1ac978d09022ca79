"""The files that a DUT's command names, and those that its scripts name in turn."""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from bench.execution.identity.modules import (
    imported_by,
    is_file,
    module_files,
    parsed,
    strings_in,
    with_local_imports,
)

_SCRIPTS = {".py", ".pyw", ".sh", ".bash", ".bat", ".cmd", ".ps1", ".m", ".jl", ".js", ".lua"}
_SCRIPTS |= {".pl", ".rb", ".tcl"}
_SETTINGS = {".cfg", ".conf", ".ini", ".toml", ".yaml", ".yml"}
_LIBRARIES = {".so", ".dll", ".dylib", ".pyd", ".jar"}
DATA = {".npy", ".npz", ".mat", ".onnx", ".pt", ".json", ".xml", ".txt", ".csv", ".dat", ".bin"}
_SHEBANG = b"#!"
_PROGRAM_MARKS = (_SHEBANG, b"\x7fELF", b"MZ\x90", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
_LOGS = {".log", ".out", ".err", ".pid"}
_OUTPUT_OPTION = re.compile(
    r"-o|--?([\w-]*[-_])?(log|cache|out|output|dump|trace|stats)([-_]?(file|path|to))?"
)
_NOT_ON_DISK = ("/dev/", "/proc/", "/sys/")
_WORD = re.compile(r"[\w./\\~+:-]+")  # of a script, or of a command inside a command


def files_of(program: Path, arguments: list[str], folder: Path) -> list[Path]:
    """The program, each file that its arguments name, and the code that those name in turn."""
    found = [program]
    for before, word in pairwise(["", *_with_inner_words(arguments)]):
        path = _file_named(word, folder)
        if path and (is_code(path) or not _is_output(path, before)):
            found.append(path)
        elif before == "-m":
            found += module_files(f"{word}.__main__", folder)
        elif before == "-c":
            found += imported_by(parsed(word), folder, [folder])
        elif _is_wrapper(program) and not path and (wrapped := shutil.which(word)):
            found.append(Path(wrapped))
    found = list(dict.fromkeys(found))
    for file in found:  # which grows meanwhile
        with suppress(OSError):
            found += [each for each in dict.fromkeys(_named_in(file, folder)) if each not in found]
    return found


def is_code(path: Path) -> bool:
    return path.suffix.lower() in _SCRIPTS | _LIBRARIES or _head(path).startswith(_PROGRAM_MARKS)


def _with_inner_words(arguments: list[str]) -> Iterator[str]:
    """Each argument, and then its parts, as in `--taps=a.txt` or `sh -c "python rx.py"`."""
    for argument in arguments:
        yield argument
        if "=" in argument:
            yield from argument.split("=", 1)
        if (words := _WORD.findall(argument)) != [argument]:
            yield from words


def _is_wrapper(program: Path) -> bool:
    """Whether the real program may be among its arguments, to be found on the PATH."""
    return program.stem in ("env", "nice", "taskset", "stdbuf", "timeout", "sh", "bash", "dash")


def _is_output(path: Path, option: str) -> bool:
    is_empty = not path.stat().st_size
    return is_empty or path.suffix.lower() in _LOGS or bool(_OUTPUT_OPTION.fullmatch(option))


def _file_named(word: str, folder: Path) -> Path | None:
    return folder / word if is_file(folder / word) and not word.startswith(_NOT_ON_DISK) else None


def _named_in(file: Path, folder: Path) -> Iterator[Path]:
    """The code, settings and data that a file names. Any other file may be its output."""
    head, home = _head(file), file.resolve().parent
    if file.suffix.lower() in _SCRIPTS or head.startswith(_SHEBANG):
        text = file.read_text(encoding="utf-8-sig", errors="replace")
        shebang = text.partition("\n")[0] if head.startswith(_SHEBANG) else ""
        if file.suffix.lower() in (".py", ".pyw") or "python" in shebang:
            yield from with_local_imports([file], [home, folder])
            lines = strings_in(parsed(text))
        else:
            lines = [line for line in text.splitlines() if not line.lstrip().startswith("#")]
        for word in dict.fromkeys(_WORD.findall("\n".join(lines))):
            # A script finds its neighbours as "$(dirname "$0")/rx.py", or as "$HERE/rx.py".
            paths = [_file_named(word, folder), _file_named(word.rpartition("/")[2], home)]
            yield from (path for path in paths if path and _is_local(path, home, folder))
    elif head.startswith(_PROGRAM_MARKS):
        libraries = [each for each in home.iterdir() if _LIBRARIES.intersection(each.suffixes)]
        content = file.read_bytes() if libraries else b""
        yield from (each for each in sorted(libraries) if each.name.encode() in content)


def _is_local(path: Path, home: Path, folder: Path) -> bool:
    """Whether it is a part of the DUT, and not one of the system's tools."""
    is_near = path.is_relative_to(home) or path.is_relative_to(folder)
    return is_near and (path.suffix.lower() in DATA | _SETTINGS or is_code(path))


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(max(map(len, _PROGRAM_MARKS)))
    except OSError:
        return b""
