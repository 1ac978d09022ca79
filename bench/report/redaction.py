"""What a report may say of the DUT's commands: their programs, and none of their arguments.

An argument may be a key or a token, and a report goes to customers and to CI servers.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from pathlib import PureWindowsPath

from bench.results.store import Run
from instruments.dut.arguments import ASSIGNMENT, arguments_of, without
from instruments.dut.settings import words_of

_COMMANDS = ("transmit", "receive")
_HIDDEN = "…"


def redacted(run: Run) -> Run:
    """A copy of the run to be shown, and never saved."""
    dut = dict(run.record.config.get("dut", {}))
    commands = {key: _words(dut[key]) for key in _COMMANDS if dut.get(key)}
    if not commands:
        return run
    programs = {key: program_of(words) for key, words in commands.items()}
    secrets = {piece for words in commands.values() for piece in arguments_of(words)}
    secrets -= {*programs.values()}
    shown = copy.copy(run)
    shown.record = run.record.model_copy()
    shown.record.config = run.record.config | {"dut": dut | programs}
    if run.record.error:  # it quotes the program's last lines, which may repeat its arguments
        shown.record.error = without(secrets, run.record.error, _HIDDEN)
    return shown


def program_of(words: Sequence[str]) -> str:
    """The name of the program that a command runs.

    >>> program_of(["env", "TOKEN=abc", "bin/rx", "--key=def"]), program_of(["sh", "-c", "rx"])
    ('rx', 'sh')
    """
    unassigned = [word for word in words if not ASSIGNMENT.match(word)]
    program, *rest = unassigned or [_HIDDEN]
    # What follows an option of env may be that option's value, so env itself is named then.
    if PureWindowsPath(program).name == "env" and rest and not rest[0].startswith("-"):
        return program_of(rest)
    # A list's first word may by mistake hold the whole command.
    return PureWindowsPath(re.split(r"\s+-|\s+\w+=", program)[0]).name or _HIDDEN


def _words(command: str | list[str]) -> list[str]:
    try:
        return words_of(command if isinstance(command, str) else tuple(command))
    except ValueError:  # run.json was edited
        return str(command).split()
