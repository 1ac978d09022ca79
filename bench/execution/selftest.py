"""Reading the residuals of the self-test that `uncertainty.selftest` names."""

from __future__ import annotations

from pathlib import Path

from bench.config import Config, flatten
from bench.results.store import Run, open_run
from dsp.errors import InputError
from procedures.judging.residuals import SELFTEST_FILE

_KEY = "uncertainty.selftest"
_SAME_LINK = ("scheme", "symbol_rate", "carrier", "connection")


def with_selftest(config: Config) -> Config:
    """The config with the self-test's residuals in it, so that a resume needs no other folder."""
    if not config.uncertainty.selftest:
        return config
    try:
        run = open_run(config.locate(_KEY, Path(config.uncertainty.selftest)))
        _refuse_unfit(run, config)
        saved = run.arrays(SELFTEST_FILE) if (run.folder / f"{SELFTEST_FILE}.npz").exists() else {}
    except InputError as error:
        raise config.error(_KEY, str(error)) from None
    return config.changed({"uncertainty.residuals": {key: float(saved[key]) for key in saved}})


def _refuse_unfit(run: Run, config: Config) -> None:
    record, again = run.record, "run `bench run selftest` on this bench"
    if record.procedure != "selftest":
        raise InputError(f"{run.folder} is a run of {record.procedure}; {again}")
    if record.verdict != "pass":
        raise InputError(
            f"{run.folder} did not pass ({'; '.join(record.reasons)}); fix that, and {again}"
        )
    if record.simulated and not record.served and config.bench.mode != "simulated":
        raise InputError(f"{run.folder} tested a simulated bench; {again}")
    ours, theirs = config.flat(), flatten(record.config)  # a Config would load its drivers
    keys = [f"link.{key}" for key in _SAME_LINK]
    for role in ("generator", "noise_source", "analyzer", "digitizer"):
        keys += [f"instruments.{role}.{key}" for key in ("driver", "address", "channel")]
    for key in keys:
        if ours.get(key) != theirs.get(key):
            raise InputError(f"{run.folder} was made with another {key}; {again}")
