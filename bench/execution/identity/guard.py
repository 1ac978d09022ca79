"""Takes a run's identity, compares it at a resume, and lets no point in after it has changed."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from bench.config import Config
from bench.execution.identity.conditions import FoundConditions, KeptConditions
from bench.execution.identity.files import STATE, DutFiles, digest_of, file_digest
from bench.execution.identity.functions import digests_of
from bench.execution.identity.modules import parsed, with_local_imports
from bench.execution.procedure_catalogue import Procedure
from bench.execution.session import Session
from bench.results.store import Run
from dsp.errors import InputError
from instruments.dut.settings import FUNCTION
from instruments.rack.ceiling import DEFAULT_MAX_DBM

PROCEDURE = "procedure"
_CEILING = "default max_dbm"
_NO_CEILING = "none"


class IdentityGuard:
    """Fills `Record.identity` for one attempt. Making one refuses a resume that would mix two."""

    def __init__(
        self, run: Run, procedure: Procedure, config: Config, beside: Sequence[Session]
    ) -> None:
        self._run, self._procedure, self._config = run, procedure, config
        self._earlier = dict(run.record.identity)
        self._has_counted = bool(self._earlier and run.rows)  # so its outputs are known
        dut = config.dut if procedure.takes_bench else None
        self._files = DutFiles(dut, self._earlier) if dut else None
        self._values = self._function_digests()
        self._code = _digests_of_file(procedure)
        self._refuse_other_code()
        self._kept = KeptConditions(beside)
        self._found: FoundConditions | None = None
        if self._earlier:
            self._kept.require(self._earlier)
        else:
            self._kept.note_waits()
        # A run that began with no ceiling, in an earlier release, keeps the levels that it had.
        had_none = run.record.is_from_earlier_release and run.record.connections
        ceiling = self._earlier.get(_CEILING, _NO_CEILING if had_none else f"{DEFAULT_MAX_DBM:g}")
        self.default_max_dbm = None if ceiling == _NO_CEILING else float(ceiling)
        run.record.identity = {
            _CEILING: ceiling,
            **self._digests,
            **self._kept.entries,
            **self._earlier,
        }

    def note_instruments(self, session: Session) -> None:
        """Call this once they are open, and before the procedure sets any."""
        self._found = FoundConditions(session, self._earlier)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Check the end of the block, and note what the run itself changed, however it ends."""
        try:
            yield
            self.confirm()
        finally:
            if self._files:
                self._files.changed(self._has_counted)
            now = self._function_digests()
            self._note_state({name for name in self._values if now.get(name) != self._values[name]})

    def confirm(self) -> None:
        """Call this before a count is recorded. It raises if the count may be another DUT's."""
        for name, path in (self._files.changed(self._has_counted) if self._files else {}).items():
            raise InputError(
                f"{name} changed while the run was under way, and a run measures one DUT; "
                f"put {path} back as it was, or start a new run"
            )
        self._kept.confirm()
        self._has_counted, before = True, self._run.record.identity
        self._note_state(set())
        if self._run.record.identity != before:
            self._run.save()

    @property
    def _digests(self) -> dict[str, str]:
        return (self._files.digests if self._files else {}) | self._values | self._code

    def _note_state(self, values: set[str]) -> None:
        """A file that the DUT wrote, or a value that it changed, is none of its settings."""
        written = {name for name, digest in self._digests.items() if digest == STATE}
        found = self._found.entries if self._found else {}
        record = self._run.record
        record.identity = record.identity | dict.fromkeys(written | values, STATE) | found

    def _function_digests(self) -> dict[str, str]:
        functions = self._config.functions if self._procedure.takes_bench else {}
        digests: dict[str, str] = {}
        for part, function in functions.items():
            digests |= digests_of(function, f"dut.{part}")
        if self._procedure.is_users and not _has_file(self._procedure):
            digests |= digests_of(self._procedure.function, PROCEDURE)
        return digests

    def _refuse_other_code(self) -> None:
        now, dut = self._digests, self._config.dut
        # Whoever calls a function that was not given again says so.
        lacking = tuple(
            f"dut.{part}"
            for part in ("transmit", "receive")
            if getattr(dut, part, None) == FUNCTION and part not in self._config.functions
        )
        for name, digest in self._earlier.items():
            is_code = name.startswith(("dut.", PROCEDURE)) and not name.startswith(lacking)
            if is_code and digest not in (STATE, now.get(name)):
                how = "has changed since" if name in now else "is not where it was when"
                raise InputError(
                    f"{name} {how} the run began, and a run measures one DUT in one way; put it "
                    "back as it was, or start a new run"
                )


def _has_file(procedure: Procedure) -> bool:
    """A function of a script or a notebook shares its file with the lines that resume the run."""
    return bool(procedure.source and procedure.users_file)


def _digests_of_file(procedure: Procedure) -> dict[str, str]:
    """A user's procedure and its local modules, whose comments and layout may change."""
    if not (procedure.source and (file := procedure.users_file)):
        return {}
    root = file.parent
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    _, *modules = with_local_imports([file], dict.fromkeys([file.parent, root]))
    local = [each for each in modules if each.is_relative_to(file.parent)]
    names = {f"{PROCEDURE}: {each.relative_to(file.parent).as_posix()}": each for each in local}
    return {name: _code_digest(path) for name, path in {PROCEDURE: file, **names}.items()}


def _code_digest(file: Path) -> str:
    if file.suffix in EXTENSION_SUFFIXES:
        return file_digest(file)
    return digest_of(ast.unparse(parsed(file.read_bytes())).encode(errors="backslashreplace"))
