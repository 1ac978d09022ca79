"""The keys of the bench file that bore on a run. run.json has all of them."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import Any

from bench.config import Config, flatten
from bench.results import descriptions
from bench.results.record import Record
from bench.results.store import Run
from dsp.modulation import all_schemes
from instruments.dut.settings import Dut
from procedures.limits import DEFAULT_MAX_LOSS_DB

# These are shown elsewhere, or they only say where files are.
_ELSEWHERE = ("bench.", "limits.", "dut.name", "dut.serial", "dut.notes", "dut.folder")
_CALIBRATION = (".calibrated", ".calibration_due")
# These are listed even at their defaults; any other key, only if it was changed.
_OF_A_LINK = {
    *("link.scheme", "link.prs_class", "link.symbol_rate", "link.pulse", "link.rolloff"),
    *("link.split", "link.filtering", "link.pattern", "link.connection", "link.noise.kind"),
}
_OF_A_COUNT = {
    *("measure.errors", "measure.bits", "measure.frames", "measure.confidence"),
    *("dut.data", "dut.sample_format", "dut.theory"),
}


def settings_of(run: Run) -> dict[str, Any]:
    """Each value under its dotted key."""
    record, defaults = run.record, _defaults()
    always = _OF_A_LINK if descriptions.has_subject(record) else set()
    always = always | (_OF_A_COUNT if {"errors", "frame_errors"} & {*run.table.columns} else set())
    unused = (*_ELSEWHERE, *_unused(run))
    listed = {
        key: value
        for key, value in flatten(record.config).items()
        if (key in always or value != defaults.get(key))
        and not key.startswith(unused)
        and not key.endswith(_CALIBRATION)
    }
    return listed | {f"limits.{key}": value for key, value in _limits_in_force(record).items()}


def by_table(settings: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """As they would be typed in the bench file."""
    tables: dict[str, dict[str, str]] = {}
    for dotted, value in settings.items():
        table, _, key = dotted.partition(".")
        tables.setdefault(table, {})[key] = descriptions.setting(value)
    return tables


def _limits_in_force(record: Record) -> dict[str, Any]:
    """Those that a result is held to, the default loss limit too, and the keys that tune them."""
    stored, results = record.config.get("limits", {}), record.results
    limits = {"max_loss_db": DEFAULT_MAX_LOSS_DB} | stored
    held = {key for result in results.values() for key in result.judges}
    for name, result in results.items():  # a run of an earlier release names no keys
        ends = {f"min_{name}": result.low, f"max_{name}": result.high}
        held |= {key for key, end in ends.items() if end is not None and end == stored.get(key)}
    if "max_loss_db" in held:
        held.add("min_loss_db")
    if held:
        held.add("guard_band")
    return {key: value for key, value in limits.items() if key in held | {"target"}}


def _unused(run: Run) -> Iterator[str]:
    """The beginnings of the keys that had no effect, whatever their values."""
    record = run.record
    dut, link = record.config.get("dut", {}), record.config.get("link", {})
    swept = record.config.get("measure", {}).get("sweep", {}).get("parameter")
    if swept:
        yield f"link.{swept}"
    if not record.simulated:
        yield "simulation."
    if not record.uses_instruments:
        yield from ("instruments.", "link.connection")
    for role in record.config.get("instruments", {}):
        if record.instruments and role not in record.instruments:
            yield f"instruments.{role}."
        elif record.simulated and not record.served:
            yield f"instruments.{role}.address"
    if record.procedure in descriptions.WITHOUT_NOISE:
        yield "link.noise."
    for name in record.config.get("procedure", {}):
        if name.replace("_", "-") != record.procedure.replace("_", "-"):
            yield f"procedure.{name}."
    yield "measure.bits" if "frames" in run.table.columns else "measure.frames"
    if dut.get("receive") or dut.get("transmit") or dut.get("recording"):
        yield "link.pattern"
    else:
        yield from ("dut.sample_format", *["dut.data"] * (not dut.get("port")))
    if dut.get("theory") == "link":
        yield "dut.theory"
    if swept != "scheme" and (scheme := all_schemes().get(link.get("scheme", ""))):
        if len(scheme.response) == 1:
            yield "link.prs_class"
        if not scheme.on_carrier:
            yield "link.connection"
        if scheme.keying:
            yield "link.pulse"
        if scheme.keying or (link.get("pulse") == "rectangular" and swept != "pulse"):
            yield from ("link.rolloff", "link.split")
    if not link.get("above_nyquist") and swept != "above_nyquist":
        yield "link.filtering"


@functools.cache
def _defaults() -> dict[str, Any]:
    dut = {f"dut.{key}": field.default for key, field in Dut.model_fields.items()}
    return Config().flat() | dut
