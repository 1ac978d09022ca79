"""Print the link's expected error rates, or the SNR that reaches one."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bench.cli.options import Axis, BenchFile, Force, Format, OutputFormat, Overrides, Snr, Sweep
from bench.cli.output import new_picture, note, print_rows, save_picture, warn
from bench.config import load_config
from dsp.errors import InputError
from dsp.link import Link, code_name
from dsp.rates import (
    CODED_METHODS,
    METHODS,
    TOO_FEW_FADES,
    Prediction,
    error_floor,
    eye_opening,
    filter_losses_db,
    method_objections,
    peak_distortion,
    predict,
    required_snr,
    required_snr_bounds,
    speed_tolerance,
    too_few_fades,
    volterra_kernels,
    waterfall_snrs,
    worst_sequence_length,
)
from dsp.units import parse_steps
from procedures.notebook import Chart, Series
from procedures.points.family import swept
from procedures.points.scale import Scale
from procedures.settings import Measure

Row = dict[str, Any]

_METHODS = dict.fromkeys([*METHODS, *CODED_METHODS])
_WORTH_SHOWING = 1e-3  # an uncertainty
_LEAST_LOSS_DB = 0.005


def command(
    bench: BenchFile = None,
    overrides: Overrides = None,
    snr: Snr = None,
    axis: Axis = None,
    sweep: Sweep = None,
    target: Annotated[
        str | None, Option(metavar="RATES", help="Print the SNR for each error rate, as 1e-3,1e-5.")
    ] = None,
    of: Annotated[
        str | None,
        Option(metavar="ber|ser|rail_ser", help="Which error rate --target is; ber by default."),
    ] = None,
    eye: Annotated[
        bool, Option("--eye", help="Print eye opening, peak distortion, floor and speed tolerance.")
    ] = False,
    kernels: Annotated[
        bool, Option("--kernels", help="Print only an amplifier's leading Volterra kernels.")
    ] = False,
    method: Annotated[
        str, Option(metavar="NAME", help=f"The best that applies, or one of {', '.join(_METHODS)}.")
    ] = "auto",
    data: Annotated[
        str, Option(metavar="random|pattern", help="Predict for random data, or for link.pattern.")
    ] = "random",
    format: OutputFormat = Format.table,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save the curves, as PNG, SVG or PDF.")
    ] = None,
    force: Force = False,
) -> None:
    if plot and (eye or target is not None):
        raise InputError("--plot draws error rates against SNR; leave out --target and --eye")
    plot = plot and new_picture(plot, force)
    try:
        targets = () if target is None else parse_steps(target, "")
    except InputError as error:
        raise InputError(f"--target: {error}") from None
    if target is None and of:
        raise InputError("--of says which rate --target is; add one, as --target 1e-6")
    if sum([snr is not None, target is not None, eye]) > 1:
        raise InputError("give only one of --snr, --target and --eye")
    if eye and (method, data) != ("auto", "random"):
        raise InputError("--eye is the worst case of all data; leave out --method and --data")
    if kernels and (eye or plot or target or snr or method not in ("auto", "volterra")):
        raise InputError("--kernels prints no error rate; give it the link alone")
    config = load_config(bench, overrides, snr=snr, axis=axis, sweep=sweep)
    config.require_link()
    members = list(swept(config.link, config.measure.sweep))

    def print_kernels() -> None:
        rows = [member.key | row for member in members for row in _kernels(member.link)]
        print_rows(rows, format, "The leading Volterra kernels, for symbols of unit power")

    if kernels:
        print_kernels()
        return
    predictor = _Predictor(config.measure, {"method": method, "data": data})
    rows: list[Row] = []
    for member in members:
        if eye:
            found = [_eye(member.link)]
        elif target is None:
            found = list(predictor.curve(member.link))
        else:
            found = [predictor.reaching(member.link, rate, of or "ber") for rate in targets]
        rows += [member.key | row for row in found]

    title = config.link.scheme if "scheme" not in rows[0] else "each scheme"
    is_coded = any(member.link.code for member in members)
    if config.link.code and all(member.link.code == config.link.code for member in members):
        title += f" with {code_name(config.link.code)}"
    methods = list(dict.fromkeys(row["method"] for row in rows if not eye))
    if methods:
        title += f", {'random data' if data == 'random' else config.link.pattern}"
        title += f", by {' and '.join(methods)}"
    if format != Format.json and not (is_coded and len(methods) > 1):
        rows = [{name: row[name] for name in row if name != "method"} for row in rows]
    if format != Format.table:
        note(title)
    print_rows(rows, format, title)
    if method == "volterra" and format == Format.table:
        print()
        print_kernels()
    elif method == "volterra":
        note("--kernels prints the leading Volterra kernels")
    if targets and not of and config.dut and config.dut.counts_frames:
        note("--target is a rate of bits here; a run of this DUT counts frames, and predicts those")
    for member in members:
        _state_filter_losses(member.link, member.key)
    for remark in dict.fromkeys(predictor.remarks):
        warn(remark)
    if plot:
        _save_plot(rows, config.measure.axis, title, plot)


def _kernels(link: Link) -> Iterator[Row]:
    for kernel in volterra_kernels(link.uncoded):
        size, angle = cmath.polar(kernel.value)
        yield {
            "order": kernel.order,
            "term": kernel.term,
            "size": round(size, 6),
            "phase_deg": round(math.degrees(angle), 1),
        }


def _state_filter_losses(link: Link, key: Row) -> None:
    where = "".join(f"with {name} = {value}, " for name, value in key.items())
    for element, loss_db in filter_losses_db(link.uncoded):
        if abs(loss_db) >= _LEAST_LOSS_DB:
            change = f"{'loses' if loss_db > 0 else 'gains'} {abs(loss_db):.2f} dB"
            note(
                f"{where}the signal's power {change} in the transmitter's {element.kind} filter; "
                "the SNR counts the power after it"
            )


def _save_plot(rows: list[Row], axis: str, title: str, path: Path) -> None:
    from bench.report.figures import POINTS, draw

    x = f"{axis}_db"
    swept_key = next(iter(rows[0]))
    curves = Series(x, "ber", by=None if swept_key == x else swept_key)
    label = "Eb/N0 (dB)" if axis == "ebn0" else "SNR (dB)"
    chart = Chart(f"Predicted: {title}", label, "bit error ratio", [curves], "log-y")
    columns = {name: [row[name] for row in rows] for name in (swept_key, x, "ber")}
    save_picture(draw(chart, {POINTS: columns}), path)


class _Predictor:
    """Rows on the chosen axis, and the remarks that go with them."""

    def __init__(self, measure: Measure, how: dict[str, Any]) -> None:
        self.measure, self.how, self.column = measure, how, f"{measure.axis}_db"
        self.remarks: list[str] = []

    def curve(self, link: Link) -> Iterator[Row]:
        shift = Scale.of_link(link, self.measure).to_snr(0.0)
        digits = 2 if link.code else 0
        levels = self.measure.snr or [
            round(snr - shift, digits) for snr in waterfall_snrs(link, offset_db=shift)
        ]
        if not self.measure.snr:
            levels = self._where_it_holds(link, list(levels), shift)
        baseless = too_few_fades(link, [level + shift for level in levels], **self.how)
        if beyond := [level for level, out in zip(levels, baseless, strict=True) if out]:
            reason = f"there is no prediction from {min(beyond):g} dB on: {TOO_FEW_FADES}"
            if not (levels := [level for level in levels if level < min(beyond)]):
                raise InputError(reason)
            self.remarks.append(reason)
        curve = self._predict(link, [level + shift for level in levels])
        columns = ["ber"] if link.code else ["ser", "rail_ser", "ber"]
        if curve.ber_low is not None:
            columns += ["ber_low", "ber_high"]
        elif curve.uncertainty.max() > _WORTH_SHOWING:
            columns.append("uncertainty")
        for index, level in enumerate(levels):
            rates = {name: getattr(curve, name)[index] for name in columns}
            method = predict(link, level + shift, **self.how).method if link.code else curve.method
            yield {self.column: level, **rates, "method": method}

    def _where_it_holds(self, link: Link, levels: list[float], shift: float) -> list[float]:
        """Levels that nobody asked for end where the method does, unless none would be left."""
        reasons = method_objections(link, [level + shift for level in levels], **self.how)
        if not (end := next((index for index, reason in enumerate(reasons) if reason), 0)):
            return levels
        self.remarks.append(reasons[end])
        return levels[:end]

    def reaching(self, link: Link, target: float, of: Any) -> Row:
        snr_db = required_snr(link, target, of, **self.how)
        there = self._predict(link, [snr_db])
        if math.isinf(snr_db):
            floor = f"without any noise it is still {getattr(there, of)[0]:.2e}"
            self.remarks.append(f"no SNR reaches a {of} of {target:g}: {floor}")
        scale = Scale.of_link(link, self.measure)
        row = {self.column: scale.to_axis(snr_db), of: target}
        if there.ber_low is not None:
            if of != "ber":
                raise InputError("moment-bounds bounds the BER alone; leave out --of")
            low, high = required_snr_bounds(link, target, **self.how)
            axis = self.measure.axis
            row |= {f"{axis}_low_db": scale.to_axis(low), f"{axis}_high_db": scale.to_axis(high)}
        return row | {"method": there.method}

    def _predict(self, link: Link, snrs: list[float]) -> Prediction:
        curve = predict(link, snrs, **self.how)
        self.remarks += curve.notes
        return curve


def _eye(link: Link) -> Row:
    if link.code:
        raise InputError("--eye is of the channel's own symbols and errors; add --set link.code=[]")

    def if_it_applies(measure: Callable[[Link], float]) -> float | None:
        try:
            return round(measure(link), 9)
        except InputError:
            return None

    return {
        "eye_opening": round(eye_opening(link), 9),
        "peak_distortion": if_it_applies(peak_distortion),
        "worst_sequence_length": if_it_applies(worst_sequence_length),
        "ber_floor": error_floor(link),
        "speed_tolerance": if_it_applies(speed_tolerance),
    }
