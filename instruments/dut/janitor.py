"""Ends a DUT's processes and removes its folders if the bench is killed before it can.

A killed process runs no clean-up, so a second one does it. It is told through a pipe what to
clean up, and the system closes that pipe however the bench ends. This file is also its program,
and so imports only the standard library.
"""

from __future__ import annotations

import atexit
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

Leftover: TypeAlias = int | str  # a process group, or a folder

# A process that has just been killed may hold or write its files for a moment longer.
_REMOVAL_TRIES, _REMOVAL_PAUSE_SECONDS = 20, 0.1

_lock = threading.Lock()
_janitor: subprocess.Popen[bytes] | None = None


def watch(leftover: Leftover) -> None:
    """Have it cleaned up if this process dies."""
    _tell(leftover, is_watched=True)


def forget(leftover: Leftover) -> None:
    """It has been cleaned up, and its number or name may soon be somebody else's."""
    _tell(leftover, is_watched=False)


def _tell(leftover: Leftover, is_watched: bool) -> None:
    global _janitor
    with _lock, suppress(OSError):  # a measurement does not depend on the janitor
        if _janitor is None or _janitor.poll() is not None:
            _janitor = _start()
        assert _janitor.stdin
        _janitor.stdin.write(json.dumps([leftover, is_watched]).encode() + b"\n")


def _start() -> subprocess.Popen[bytes]:
    """In a group of its own, which a signal to the bench's group does not reach."""
    return subprocess.Popen(
        [sys.executable, "-I", "-S", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        cwd=Path(__file__).anchor,  # on Windows, a working folder cannot be removed
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _dismiss() -> None:
    if _janitor and _janitor.stdin:
        _janitor.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            _janitor.wait(_REMOVAL_TRIES * _REMOVAL_PAUSE_SECONDS)


def _disown() -> None:
    """A forked child would hold the pipe open after its parent's death."""
    global _janitor, _lock
    if _janitor and _janitor.stdin:
        _janitor.stdin.close()
    _janitor, _lock = None, threading.Lock()


def _serve() -> None:
    watched: set[Leftover] = set()
    for line in sys.stdin.buffer:
        leftover, is_watched = json.loads(line)
        if is_watched:
            watched.add(leftover)
        else:
            watched.discard(leftover)
    for leftover in watched:
        if isinstance(leftover, int) and sys.platform != "win32":
            with suppress(OSError):
                os.killpg(leftover, signal.SIGKILL)
    for leftover in watched:
        if isinstance(leftover, str):
            _remove(Path(leftover))


def _remove(folder: Path) -> None:
    for _ in range(_REMOVAL_TRIES):
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return
        time.sleep(_REMOVAL_PAUSE_SECONDS)


if __name__ == "__main__":
    _serve()
else:
    atexit.register(_dismiss)
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=_disown)
