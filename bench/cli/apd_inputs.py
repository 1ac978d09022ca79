"""What the commands of `bench apd` are given: files, levels and systems."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bench.cli.output import note
from bench.config import Config
from bench.config.config import parse_overrides
from dsp.errors import InputError
from dsp.link import Link, close_loop
from dsp.noise import APD
from dsp.rates import Detection, LinkSystem, System, find_system
from dsp.units import format_quantity, parse_quantity
from instruments.derived.filtered_recording import FilteredRecording
from instruments.files.readers.apd import read_apd, recording_in

Filter = Annotated[
    str | None,
    Option("--filter", metavar="HZ", help="Count a recording's APD in this bandwidth."),
]
Offset = Annotated[
    str | None,
    Option(
        metavar="HZ", help="That filter's centre: from the middle of I/Q samples, or from 0 Hz."
    ),
]


def quantity(flag: str, text: str, unit: str) -> float:
    try:
        return parse_quantity(text, unit)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def link_with_rate(config: Config, overrides: Sequence[str] | None) -> Link | None:
    """The link, if the user gave its rate. The packaged one's says nothing of their receiver."""
    is_set = {"link.bit_rate", "link.symbol_rate"} & parse_overrides(overrides).keys()
    return config.link if is_set or config.link.symbol_rate != Link().symbol_rate else None


def read_site(
    file: str,
    flags: dict[str, Any],
    filter: str | None,
    offset: str | None,
    link: Link | None = None,
) -> tuple[APD, FilteredRecording | None]:
    """The file's APD. A recording is counted in the filter's bandwidth, or else in the link's."""
    if not (filter or link):
        if offset:
            raise InputError("--offset needs --filter")
        return read_apd(file, **flags), None
    recording = recording_in(file, **flags)
    if recording is None and (filter or offset):
        raise InputError(f"{file} is an APD, which cannot be filtered; --filter needs a recording")
    rate = (recording and recording.sample_rate) or 0.0
    bandwidth = quantity("--filter", filter, "Hz") if filter else 0.0
    bandwidth = link.nyquist_bandwidth if link and not filter else bandwidth
    if recording is None or (not filter and bandwidth > rate):
        return read_apd(file, **flags), None
    centre = 0.0
    if offset:
        centre = quantity("--offset", offset, "Hz")
    elif not recording.is_complex:
        centre = (
            link and close_loop(link.uncoded.replace(pattern="prbs7")).carrier
        ) or bandwidth / 2
    if not filter:
        note(f"{file} is counted in the link's bandwidth, {format_quantity(bandwidth, 'Hz')}")
    filtered = FilteredRecording(recording, bandwidth, centre)
    return filtered.apd(), filtered


def series_of(files: Sequence[str]) -> list[str]:
    """The files, with the folder of a survey replaced by its APDs."""
    found: list[str] = []
    for file in files:
        inside = sorted(map(str, Path(file).glob("apd*.csv"))) if Path(file).is_dir() else []
        found += inside or [file]
    return found


def systems_of(
    names: str | None,
    config: Config,
    overrides: Sequence[str] | None,
    false_alarm: float | None,
    hold: bool,
) -> dict[str, System]:
    """Spaulding's systems, or the bench's link with each scheme, at any bit rate that was set."""
    rate = (
        {"link.bit_rate": config.link.bit_rate}
        if "link.bit_rate" in parse_overrides(overrides)
        else {}
    )
    if not names:
        config.require_link()
        systems: dict[str, System] = {config.link.scheme: find_system(config.link)}
    else:
        systems = {name.strip().lower(): find_system(name.strip()) for name in names.split(",")}
    if (false_alarm is not None or hold) and "detection" not in systems:
        raise InputError("only --system detection has a false-alarm rate")
    for name, found in systems.items():
        if isinstance(found, Detection):
            alarms = found.false_alarm if false_alarm is None else false_alarm
            systems[name] = Detection(alarms, hold)
        elif isinstance(found, LinkSystem):
            systems[name] = find_system(
                config.changed({"link.scheme": found.link.scheme} | rate).link
            )
    return systems


def level_of(flag: str, text: str | None, apd: APD, within_db: float = 100) -> float | None:
    if text is None:
        return None
    try:
        level = parse_quantity(text.strip().removesuffix(apd.unit), "dB")
    except InputError:
        level = math.nan
    if not abs(level - apd.rms_db) <= within_db:
        raise InputError(
            f"{flag} {text!r:.40} should be a level in {apd.unit}, "
            f"within {within_db:g} dB of the rms ({apd.rms_db:.1f})"
        )
    return level
