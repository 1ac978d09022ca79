"""Whether an earlier run can serve as theory: one sound curve, under the present conditions.

A reference that had a harder time than the present run would hide that much of the DUT's loss.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from bench.config import Config, flatten
from bench.config.dut_tables import PLACEHOLDER_KEYS, is_placeholder
from bench.results import descriptions
from bench.results.conditions import further_settings
from bench.results.store import Run
from bench.results.verdict import outcome_of
from dsp.errors import InputError
from instruments.roles import ROLES
from instruments.simulated.settings import DEFAULT_DRIVERS, DEFAULT_RF_DRIVERS

_COUNTED_CURVE = "ber-curve"
_SAVED_CURVE = "compare"  # its table does not say which bench it came from
_CHECKS_OF_THE_BENCH = ("calibration", "control", "noise_", "ber_with_lost_bits")  # beginnings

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
    both_name_a_scheme = not (is_placeholder(theirs.link) or is_placeholder(ours.link))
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
        if name.startswith(_CHECKS_OF_THE_BENCH) and outcome_of(result) not in (None, "pass"):
            return f"did not pass its {descriptions.label(name)}"
    return ""


def _of_signal(config: Config, with_scheme: bool) -> Conditions:
    """What the DUT is given and what is counted. The DUT itself may differ."""
    dut, link = config.dut, config.link
    found: Conditions = {
        "the kind of count": "frames" if dut and dut.counts_frames else "bits",
        "the signal": _kind_of_signal(config),
        "the bit rate": (dut and dut.bit_rate) or link.bit_rate,
        "dut.sample_rate": dut and dut.sample_rate,
        "dut.rms": dut and dut.rms,
        "dut.skip": dut.skip if dut else 0,
        "measure.level": config.measure.level,
        "measure.level_dbm": config.measure.level_dbm,
        "link.channel": ", ".join(element.kind for element in link.channel) or None,
        "link.noise.kind": link.noise.kind,
    }
    if dut and dut.counts_frames:
        found["dut.data"] = dut.data
        found["dut.frames.bytes"] = dut.framing.bytes
        found["dut.frames.send"] = dut.framing.send
    table = link.table()
    del table["receiver"]  # it describes the DUT
    if not with_scheme:
        table = {key: table[key] for key in PLACEHOLDER_KEYS if key in table}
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
    tables = run.record.config.get("instruments", {})
    drivers = {role: table.get("driver") for role, table in tables.items()}
    mode = "simulated" if run.simulated else "hardware"
    return _of_bench(theirs, drivers, mode) | further_settings(run.record.instrument_settings)


def _of_present_bench(ours: Config, settings: Mapping[str, Mapping[str, str]]) -> Conditions:
    drivers = {role: table.driver for role, table in ours.instruments.items()}
    return _of_bench(ours, drivers, ours.bench.mode) | further_settings(settings)


def _of_bench(config: Config, drivers: Mapping[str, str], mode: str) -> Conditions:
    has_program = bool(config.dut and config.dut.receive)
    if has_program and not ROLES.keys() & drivers.keys():
        return {"the bench": "software alone"}
    usual = DEFAULT_RF_DRIVERS if config.link.connection == "rf" else DEFAULT_DRIVERS
    return {
        "the bench": mode,
        "the generator's driver": _file_name(drivers.get("generator", usual["generator"])),
        "the receiver": "a program" if has_program else "a device",
    }


def _shown(value: Any) -> str:
    return "not set" if value is None else f"{descriptions.setting(value):.80}"
