"""Whether an earlier run can serve as theory: one sound curve, under the present conditions.

A reference that had a harder time than the present run would hide that much of the DUT's loss.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import PureWindowsPath
from typing import Any

from bench.config import Config, flatten
from bench.config.dut_tables import SIGNALLESS_KEYS
from bench.results import descriptions
from bench.results.conditions import further_settings
from bench.results.store import Run
from bench.results.verdict import outcome_of
from dsp.errors import InputError
from instruments.roles import ROLES
from procedures.points.scale import bit_rate_of
from procedures.results import Kind, declared
from procedures.rules.control import CONTROL

_COUNTED_CURVE = "ber-curve"
_SAVED_CURVE = "compare"  # its table does not say which bench it came from

Conditions = dict[str, Any]  # by the name that a user knows each by


def refuse_unfit(
    run: Run,
    theirs: Config,
    ours: Config,
    procedure: str,
    instrument_settings: Mapping[str, Mapping[str, str]],
) -> None:
    """`theirs` is the earlier run's config, without its instruments."""
    if flaw := _flaw(run, theirs):
        raise InputError(
            f"the run {run.folder} {flaw}, so it is no reference; name a finished "
            f"{_COUNTED_CURVE} run of one link on a sound bench"
        )
    both_name_a_scheme = theirs.link.describes_signal and ours.link.describes_signal
    then = _of_signal(theirs, both_name_a_scheme)
    now = _of_signal(ours, both_name_a_scheme)
    if _SAVED_CURVE not in (procedure, run.record.procedure):
        then = _of_earlier_bench(run, theirs) | then
        now = _of_present_bench(ours, instrument_settings) | now
    for name in then | now:
        if then.get(name) != now.get(name):
            raise InputError(
                f"the run {run.folder} was measured under other conditions: {name} was "
                f"{_shown(then.get(name))} and is now {_shown(now.get(name))}; measure the "
                "reference again under the present ones"
            )


def _flaw(run: Run, theirs: Config) -> str:
    if run.record.procedure not in (_COUNTED_CURVE, _SAVED_CURVE):
        return f"is one of {run.record.procedure}"
    if sweep := theirs.measure.sweep:
        return f"is a sweep of {sweep.parameter}"
    if len({row.get("curve") for row in run.rows}) > 1:
        return "holds several curves"
    if not run.finished:
        return "did not finish"
    for name, result in run.results.items():
        is_of_the_bench = declared(result.of or name).kind is Kind.BENCH_CHECK
        if is_of_the_bench and outcome_of(result) not in (None, "pass"):
            return f"did not pass its {descriptions.label(name)}"
    return "did not pass its control" if CONTROL in run.record.objections else ""


def _of_signal(config: Config, with_scheme: bool) -> Conditions:
    """What the DUT is given and what is counted. The DUT itself may differ."""
    dut, link = config.dut, config.link
    found: Conditions = {
        "the kind of count": "frames" if dut and dut.counts_frames else "bits",
        "the signal": _kind_of_signal(config),
        "the bit rate": bit_rate_of(dut, link),
        "dut.sample_rate": dut and dut.sample_rate,
        "dut.rms": dut and dut.rms,
        "dut.skip": dut.skip if dut else 0,
        "measure.level": config.measure.level,
        "measure.level_dbm": config.measure.level_dbm,
        "link.channel": ", ".join(element.kind for element in link.channel) or None,
        "link.noise.kind": link.noise.kind,
    }
    if dut and dut.counts_frames and not dut.has_unknown_content:  # else they shape no signal
        found["dut.data"] = dut.data
        found["dut.frames.bytes"] = dut.framing.bytes
        found["dut.frames.send"] = dut.framing.send
    table = link.table()
    del table["receiver"]  # it describes the DUT
    if not with_scheme:
        table = {key: table[key] for key in SIGNALLESS_KEYS if key in table}
    for key, value in flatten(table, "link.").items():
        found.setdefault(key, _file_name(value) if key.endswith(".file") else value)
    return found


def _kind_of_signal(config: Config) -> str:
    dut = config.dut
    if dut and dut.recording:
        return f"the recording {_file_name(dut.recording)}"
    return "the DUT's own" if dut and dut.transmit else "the link's"


def _file_name(path: str) -> str:
    """A checkout may lie in another folder, or on another system."""
    return PureWindowsPath(path).name


def _of_earlier_bench(run: Run, theirs: Config) -> Conditions:
    roles, settings = run.record.config.get("instruments", {}), run.record.instrument_settings
    return _of_bench(theirs, roles, run.simulated) | further_settings(settings)


def _of_present_bench(ours: Config, settings: Mapping[str, Mapping[str, str]]) -> Conditions:
    has_addresses = any(table.address for table in ours.instruments.values())
    mode = ours.bench.mode
    is_simulated = mode == "simulated" or (mode == "auto" and not has_addresses)
    return _of_bench(ours, ours.instruments, is_simulated) | further_settings(settings)


def _of_bench(config: Config, roles: Iterable[str], is_simulated: bool) -> Conditions:
    """The instruments' models may differ, since each bench calibrates its SNR."""
    has_program = bool(config.dut and config.dut.receive)
    if has_program and ROLES.keys().isdisjoint(roles):
        return {"the bench": "software alone"}
    return {
        "the bench": "simulated" if is_simulated else "hardware",
        "the receiver": "a program" if has_program else "a device",
    }


def _shown(value: Any) -> str:
    return "not set" if value is None else f"{descriptions.setting(value):.80}"
