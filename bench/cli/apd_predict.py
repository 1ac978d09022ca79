"""`bench apd predict`: error rates in measured noise, the level that is needed, and the margin."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated

from typer import Argument, Option

from bench.cli import apd_inputs as inputs
from bench.cli import file_options as files
from bench.cli import options
from bench.cli.apd_pictures import Folder, Pictures, Plot
from bench.cli.options import Format
from bench.cli.output import note, print_rows, warn
from bench.config import Config, load_config
from dsp.errors import InputError
from dsp.link import Link, code_name
from dsp.noise import Measured
from dsp.rates import SYSTEMS, CodedSystem, Detection, LinkSystem, System, predict_in_noise
from procedures.apd.figures import Figure
from procedures.apd.margin import (
    Case,
    Row,
    bandwidth_cautions,
    bandwidth_of_levels,
    check_margin_for,
    series_figure,
    series_row,
    table_cautions,
)
from procedures.apd.prediction import (
    comparison_figure,
    prediction_figure,
    prediction_rows,
    telling_snrs,
)
from procedures.charts.curve import AXIS_LABELS
from procedures.points.scale import Scale


@files.file_options(files.APD)
def predict(
    file: Annotated[
        list[str],
        Argument(metavar="FILE...", help="One or more APDs or recordings, or a survey's folder."),
    ],
    system: Annotated[
        str | None,
        Option(metavar="NAMES", help=f"{', '.join(SYSTEMS)} or schemes; by default the link."),
    ] = None,
    snr: options.Snr = None,
    target: Annotated[
        str | None,
        Option(metavar="RATES", help="Print the SNR and the signal level that reach each rate."),
    ] = None,
    signal: Annotated[
        str | None,
        Option(metavar="LEVEL", help="The signal's level in the APD's unit, for the margin."),
    ] = None,
    frame_bits: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Use frames of N bits; --target is then an FER."),
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="TIME", help="The length of a burst, if the APD gives none.")
    ] = None,
    reference: Annotated[
        str | None,
        Option(metavar="LEVEL", help="The level that the SNR refers to, if not the rms."),
    ] = None,
    false_alarm: Annotated[
        float | None,
        Option(metavar="RATE", help="The detector's false-alarm rate; 1e-3 by default."),
    ] = None,
    hold_false_alarm: Annotated[
        bool, Option("--hold-false-alarm", help="Keep that false-alarm rate in this noise.")
    ] = False,
    filter: inputs.Filter = None,
    offset: inputs.Offset = None,
    axis: options.Axis = None,
    bench: options.BenchFile = None,
    overrides: options.Overrides = None,
    plot: Plot = None,
    out: Folder = None,
    force: options.Force = False,
    format: options.OutputFormat = Format.table,
    *,
    flags: files.FileFlags,
) -> None:
    """Print a system's error rates in this noise, or the signal level that it needs."""
    names = inputs.series_of(file)
    if snr and (target is not None or signal):
        raise InputError(
            f"--{'target finds' if target else 'signal sets'} the SNR; leave out --snr"
        )
    if len(names) > 1 and target is None:
        raise InputError("a series of APDs needs --target")
    seconds = inputs.quantity("--duration", duration, "s") if duration else None
    targets = (
        [] if target is None else [inputs.quantity("--target", t, "") for t in target.split(",")]
    )
    pictures = Pictures(plot, out, force, by_default=False)
    config = load_config(bench, overrides, snr=snr, axis=axis)
    systems = inputs.systems_of(system, config, overrides, false_alarm, hold_false_alarm)
    are_coded = [isinstance(each, CodedSystem) for each in systems.values()]
    if seconds is not None and not ((frame_bits or any(are_coded)) and seconds > 0):
        raise InputError(
            "--duration should be above 0, and matters only with --frame-bits or a code"
        )
    if config.link.code and not all(are_coded):
        note("note: Spaulding's systems have no code; leave out --system for the link's own")
    own_link = inputs.link_with_rate(config, overrides)
    apds = [inputs.read_site(name, flags, filter, offset, own_link)[0] for name in names]
    if len(units := {apd.unit for apd in apds}) > 1:
        raise InputError(f"the APDs of a series need one unit, not {' and '.join(sorted(units))}")
    holds_for = bandwidth_of_levels(apds)
    signal_db = inputs.level_of("--signal", signal, apds[0], within_db=200)
    noises = [
        Measured.from_apd(apd, inputs.level_of("--reference", reference, apd)) for apd in apds
    ]
    cases = [
        Case(
            name,
            each,
            apd,
            noise,
            config.measure.axis,
            _offset(name, each, config),
            frame_bits,
            seconds,
        )
        for name, each in systems.items()
        for apd, noise in zip(apds, noises, strict=True)
    ]

    first, rows, notes, cautions = cases[0], list[Row](), list[str](), list[str]()
    for case in cases:
        link = case.system.link if isinstance(case.system, LinkSystem) else own_link
        if own_link and link and signal_db is not None:
            check_margin_for(link, case.apd)
        found = _rows(case, config, targets, signal_db)
        key = {"system": case.name} if len(cases) > 1 else {}
        rows += [key | ({"file": case.apd.label} if len(apds) > 1 else {}) | row for row in found]
        notes += _notes(case)
        cautions += bandwidth_cautions(case.apd, link) if link else []
        cautions += [
            f"{case.apd.label}: " * (len(apds) > 1) + each for each in _cautions(case, found)
        ]
    notes, cautions = list(dict.fromkeys(notes)), list(dict.fromkeys(cautions))

    what = ", ".join(systems) + (f" with {code_name(config.link.code)}" if all(are_coded) else "")
    figures: dict[str, Callable[[], Figure]]
    if len(apds) > 1:
        title = f"{what} in {len(apds)} APDs; levels are in {first.apd.unit}"
        shown = _summary(rows, first.rate, signal_db)
        figures = {"met": partial(series_figure, rows, first.rate, first.apd.unit)}
    else:
        title, shown = f"{what} in the noise of {first.apd.label}", rows
        figures = _figures(cases, config, title, signal_db)
        zero = f"{first.noise.zero_db:.2f} {first.apd.unit}"
        title += f"; the SNR refers to {'the rms, ' * (not reference)}{zero}"
    title += f"; {holds_for}"
    if format != Format.table:
        note(title)
    print_rows(shown, format, title)
    for remark in notes:
        note(f"note: {remark}")
    for caution in cautions:
        warn(caution)
    pictures.make(
        apds[0] if len(apds) == 1 else title, figures, rows, [holds_for, *notes, *cautions]
    )


def _offset(name: str, system: System, config: Config) -> float:
    if config.measure.axis == "ebn0" and name == "ook":
        return 10 * math.log10(2)  # the SNR is the on state's, and Eb the mean
    if not isinstance(system, LinkSystem):
        return 0.0
    return Scale.of_link(system.link, config.measure).to_snr(0.0)


def _snrs(case: Case, config: Config) -> list[float]:
    if config.measure.snr or not isinstance(case.system, CodedSystem):
        levels = config.measure.snr or telling_snrs(case.system, case.noise, case.offset_db)
        return [level + case.offset_db for level in levels]
    snrs = [
        level + case.offset_db for level in telling_snrs(case.counted, case.heard, case.offset_db)
    ]
    of_bits = case.system.curve(case.heard)  # which may end before the curve of frames does
    return [snr_db for snr_db in snrs if not of_bits.objection_at(snr_db)]


def _rows(case: Case, config: Config, targets: list[float], signal_db: float | None) -> list[Row]:
    noise, system, confidence = case.noise, case.system, config.measure.confidence
    if targets:
        rows = [case.reaching(target, confidence, signal_db) for target in targets]
    else:
        snrs = _snrs(case, config) if signal_db is None else [signal_db - noise.zero_db]
        prediction = predict_in_noise(case.heard, system, snrs, confidence=confidence)
        rows = prediction_rows(prediction, case.axis, case.offset_db)
        for name, rates in case.frame_rates(snrs).items():
            rows = [row | {name: float(rate)} for row, rate in zip(rows, rates, strict=True)]
    if isinstance(system, Detection):
        threshold = {"threshold_db": 20 * math.log10(system.threshold(noise)) + noise.zero_db}
        rows = [row | {"false_alarm": system.false_alarms(noise)} | threshold for row in rows]
    return rows


def _summary(rows: Sequence[Row], rate: str, signal_db: float | None) -> list[Row]:
    groups: dict[tuple[str, float], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["system"], row[rate]), []).append(row)
    return [{"system": key[0]} | series_row(each, rate, signal_db) for key, each in groups.items()]


def _figures(
    cases: Sequence[Case], config: Config, title: str, signal_db: float | None
) -> dict[str, Callable[[], Figure]]:
    first = cases[0]

    def alone() -> Figure:
        snrs, label = _snrs(first, config), AXIS_LABELS[first.axis]
        return prediction_figure(first.system, first.heard, snrs, title, label, first.offset_db)

    def together() -> Figure:
        return comparison_figure([(case, _snrs(case, config)) for case in cases], title, signal_db)

    is_plain = len(cases) == 1 and signal_db is None and not first.frame_bits
    return {"ber": alone} if is_plain else {first.rate: together}


def _notes(case: Case) -> list[str]:
    detector, noise = case.system, case.noise
    notes = case.system.notes(case.heard)
    if isinstance(detector, CodedSystem):
        if isinstance(link := case.in_bursts(), Link):
            length = (link.noise.stretch or 0) * link.symbol_rate
            return [*notes, f"the code meets bursts of noise that last {length:.3g} symbols"]
        return [*notes, f"each symbol is taken to meet noise of its own, since {link}"]
    if case.frame_bits and isinstance(reason := case.in_bursts(), str):
        notes = [*notes, f"frames are given only for errors that fall evenly, since {reason}"]
    if not isinstance(detector, Detection) or detector.hold:
        return notes
    held_db = 20 * math.log10(Detection(detector.false_alarm, hold=True).threshold(noise))
    return [
        *notes,
        f"the threshold for {detector.false_alarm:g} false alarms in Gaussian noise gives "
        f"{detector.false_alarms(noise):.3g} in this noise; {held_db + noise.zero_db:.2f} "
        f"{case.apd.unit} would keep the rate, and --hold-false-alarm uses that",
    ]


def _cautions(case: Case, rows: Sequence[Row]) -> list[str]:
    apd, cautions = case.apd, []
    for row in rows:
        if row.get("level_db") == math.inf:
            cautions.append(f"no SNR reaches an error rate of {row[case.rate]:g}")
        elif row.get(f"{case.axis}_high_db") == math.inf:
            cautions.append(
                f"{apd.samples:,} samples are too few to show that any SNR reaches "
                f"{row[case.rate]:g}"
            )
    lowest = min(
        row["ber"] if "ber" in row else row["fer"] / (case.frame_bits or 1) for row in rows
    )
    cautions += apd.cautions() + table_cautions(apd, lowest)
    if any(row["extrapolated"] for row in rows):
        cautions.append(
            "rates marked as extrapolated rest on levels outside those measured, "
            f"{apd.levels_db[0]:g} to {apd.last_exceeded_db:g} {apd.unit}"
        )
    return cautions
