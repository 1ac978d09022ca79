"""A bench for a script or a test: its instruments by role, and procedures to run on it."""

from __future__ import annotations

import atexit
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from bench.config import Changes, Config, FilePath, load_config
from bench.execution.counting import Counted, Counter, counter_on
from bench.execution.interrupts import stoppable
from bench.execution.jupyter import usual_watcher
from bench.execution.notebook import log
from bench.execution.procedure_catalogue import find_procedure
from bench.execution.runner import procedure_of, resume_run, run_procedure, stored_config
from bench.execution.session import Session, Wanted
from bench.execution.trust import require_trust
from bench.results.store import open_run
from dsp.errors import InputError, nearest_hint
from instruments.roles import ROLES

if TYPE_CHECKING:
    from bench.execution.procedure_catalogue import Procedure, ProcedureLike
    from bench.results.store import Run
    from dsp.link import Link
    from instruments import roles

_Roles = tuple[str, ...]
_SIGNAL_PATH: _Roles = ()  # stands for all the usual roles, which are opened together


class Bench:
    """Each role is an attribute. The limits in the bench file hold for scripts too."""

    generator: roles.Generator
    noise_source: roles.NoiseSource
    analyzer: roles.Analyzer
    error_counter: roles.ErrorCounter
    apd_meter: roles.ApdMeter
    digitizer: roles.Digitizer
    attenuator: roles.Attenuator
    receiver: roles.Receiver

    def __init__(self, config: Config) -> None:
        self._config = config.as_file()
        self._further = [role for role in config.instruments if role not in ROLES]
        # A further instrument has a session of its own, so that a supply stays on through a run.
        self._sessions: dict[_Roles, tuple[Session, ExitStack]] = {}
        self._counter: Counter | None = None
        self._signals = ExitStack()
        self._is_closed = self._has_simulated = False

    def __enter__(self) -> Self:
        self._refuse_if_closed()
        self._signals.enter_context(stoppable())
        return self

    def __exit__(self, *exception: Any) -> None:
        self._is_closed = True
        atexit.unregister(self.close)
        with self._signals:
            self._release(list(self._sessions), exception)

    def close(self) -> None:
        """Switch the outputs off and let go of the instruments, for good."""
        self.__exit__(None, None, None)

    def __getattr__(self, role: str) -> Any:
        known = [*ROLES, *vars(self).get("_further", ())]
        if role not in known:
            raise AttributeError(f"a bench has no {role!r}; {nearest_hint(role, known)}")
        if role not in (present := self._open(self._group_of(role)).roles):
            raise InputError(f"the bench has no {role}; add [instruments.{role}]")
        if self._counter and role in ROLES:
            self._counter.forget_calibration()  # the script may now change a level
        return present[role]

    def __dir__(self) -> list[str]:
        opened = (role for session, _ in self._sessions.values() for role in session.roles)
        return sorted({*super().__dir__(), *self._config.instruments, *opened})

    def __repr__(self) -> str:
        opened = ", ".join(role for each, _ in self._sessions.values() for role in each.roles)
        state = "closed" if self._is_closed else opened or "no instrument is open"
        return f"<Bench{' (SIMULATED)' * self._has_simulated}: {state}>"

    @property
    def link(self) -> Link:
        return self._config.link

    @property
    def simulated(self) -> bool:
        return any(each.simulated or each.served for each in self._open_all())

    @property
    def identities(self) -> dict[str, str]:
        """What each role's instrument says it is."""
        return {
            role: text for each in self._open_all() for role, text in each.rack.identities.items()
        }

    def set_snr(self, snr_db: float | str) -> float:
        """Play the link with noise at that SNR, on `measure.axis`. Gives the SNR as measured."""
        return self._counting().set_snr(snr_db)

    def count(self, trials: float, errors: float | None = None) -> Counted:
        """Count so many bits or frames at the SNR that is set, or until so many errors."""
        return self._counting().count(trials, errors)

    def measure(
        self, snr_db: float | str, trials: float | None = None, errors: float | None = None
    ) -> Counted:
        """Set an SNR and count one point as a run does, by the rules of `[measure]`."""
        return self._counting().measure(snr_db, trials, errors)

    def run(
        self,
        procedure: ProcedureLike,
        *,
        out: FilePath | None = None,
        overrides: Changes = None,
        seed: int | None = None,
        snr: Any = None,
        sweep: str | None = None,
        title: str | None = None,
    ) -> Run:
        """Run a procedure on this bench, as `bench.run` does.

        The run opens the instruments for itself, so ask for a role again afterwards. A further
        instrument that the procedure does not name stays as the script has set it.
        """
        self._refuse_if_closed()
        config = self._config.changed(overrides, seed=seed, snr=snr, sweep=sweep, title=title)
        found = find_procedure(procedure)
        beside = self._release_for(found)
        kept = [role for group in self._sessions for role in group]
        config = _with_only(config, [role for role in config.instruments if role not in kept])
        self._has_simulated |= config.bench.mode == "simulated" and bool(found.instruments(config))
        run = run_procedure(found, config, out, usual_watcher(), beside)
        self._has_simulated |= run.simulated
        return run

    def resume(
        self,
        folder: FilePath,
        *,
        overrides: Changes = None,
        procedure: ProcedureLike | None = None,
        trust: bool = False,
    ) -> Run:
        """Finish a run that a script began, as `bench.resume` does.

        First set each further instrument as it was then. The run compares their settings, and
        waits again for the readings that the script had waited for.
        """
        self._refuse_if_closed()
        run = open_run(folder)
        if trust is not True:
            require_trust(run, uses_procedure=procedure is None)
        functions = {f"dut.{part}": each for part, each in self._config.functions.items()}
        config = stored_config(run).changed(functions).changed(overrides)
        beside: list[Session] = []
        if not run.finished:
            for role in self._further:
                self._open(self._group_of(role))
            beside = self._release_for(procedure_of(run, procedure))
        run = resume_run(folder, config, procedure, usual_watcher(), beside)
        self._has_simulated |= run.simulated
        return run

    def _release_for(self, procedure: Procedure) -> list[Session]:
        """Let go of the instruments that a run opens for itself, and give the others."""
        self._release([key for key in self._sessions if not key or procedure.roles.keys() & key])
        return [session for session, _ in self._sessions.values()]

    def _counting(self) -> Counter:
        session = self._open(_SIGNAL_PATH)
        if self._counter is None:
            counter = counter_on(session, _with_only(self._config, list(ROLES)))
            self._counter = self._sessions[_SIGNAL_PATH][1].enter_context(counter)
        return self._counter

    def _group_of(self, role: str) -> _Roles:
        """The further instruments at one address share a connection."""
        if role in ROLES:
            return _SIGNAL_PATH
        tables = self._config.instruments
        return tuple(each for each in self._further if tables[each].address == tables[role].address)

    def _open_all(self) -> list[Session]:
        return [self._open(key) for key in (_SIGNAL_PATH, *map(self._group_of, self._further))]

    def _open(self, group: _Roles) -> Session:
        self._refuse_if_closed()
        if group not in self._sessions:
            session, stack = Session(log.warning), ExitStack()
            stack.enter_context(session.opened(*self._part(group)))
            self._sessions[group] = session, stack
            self._has_simulated |= session.simulated or session.served
        return self._sessions[group][0]

    def _part(self, group: _Roles) -> tuple[Config, Wanted | None]:
        """What a group's session opens. In auto mode, it goes the way of the signal path."""
        config = _with_only(self._config, list(group or ROLES))
        if not group:
            is_software = bool(config.dut and config.dut.receive)
            is_absent = bool(self._further) and config.bench.mode == "hardware"
            return config, {} if (is_software or is_absent) and not config.instruments else None
        if config.bench.mode == "auto" and ROLES.keys() & self._config.instruments.keys():
            mode = "simulated" if self._open(_SIGNAL_PATH).simulated else "hardware"
            config = config.changed({"bench.mode": mode})
        return config, dict.fromkeys(group, True)

    def _release(self, groups: list[_Roles], exception: Any = (None, None, None)) -> None:
        """The signal goes off before a supply does, and one failure keeps nothing else on."""
        every = ExitStack()
        for group in sorted(groups, reverse=True):
            every.push(self._sessions.pop(group)[1])
        if _SIGNAL_PATH in groups:
            self._counter = None
        every.__exit__(*exception)

    def _refuse_if_closed(self) -> None:
        if self._is_closed:
            raise InputError("this bench is closed; open another with bench.connect()")


def connect(
    path: FilePath | None = None,
    *,
    overrides: Changes = None,
    seed: int | None = None,
    sim: bool = False,
) -> Bench:
    """Open every instrument of a bench file.

    The outputs go off at the end of a `with` block, at `close()`, or when Python exits.
    """
    bench = Bench(load_config(path, overrides, seed=seed, sim=sim))
    with ExitStack() as stack:
        stack.enter_context(bench)._open_all()
        stack.pop_all()
    atexit.register(bench.close)
    return bench


def _with_only(config: Config, roles: list[str]) -> Config:
    tables = {role: table for role, table in config.instruments.items() if role in roles}
    return config.model_copy(update={"instruments": tables})
