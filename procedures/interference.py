"""The error rate against the carrier-to-interference ratio (Wu, 1986, chapter 8)."""

from __future__ import annotations

import math

from dsp.errors import InputError
from dsp.link import Link
from dsp.rates.prediction import required_snr
from instruments.roles import Analyzer, ErrorCounter, Generator, NoiseSource, Receiver
from procedures.notebook import Chart, Notebook, Series
from procedures.settings import Steps
from procedures.steps.counting import CountingBench, point_seconds
from procedures.steps.curve import (
    describe,
    loss_of,
    measured,
    planned_snrs,
    predicted_curve,
    snr_columns,
    state_losses,
)

_QUIET_BER = 1e-5  # without the interferer, at the default SNR
_ABOVE_SNR_DB = (-3, 0, 3, 6, 10, 15)


def interference(
    notebook: Notebook,
    generator: Generator,
    noise_source: NoiseSource,
    analyzer: Analyzer,
    error_counter: ErrorCounter,
    receiver: Receiver,
    *,
    ci_db: Steps | None = None,
) -> None:
    """Measure BER against C/I, for the link's first interferer or else a tone in the band."""
    bench = CountingBench(notebook, generator, noise_source, analyzer, error_counter, receiver)
    rules = notebook.measure
    link, index = _with_interferer(notebook.link)
    snrs = planned_snrs(link, rules) if rules.snr else [_quiet_snr(link, index)]
    ratios = sorted(ci_db or [round(snrs[0]) + float(above) for above in _ABOVE_SNR_DB])
    links = {ratio: link.replace({f"channel.{index}.ci_db": ratio}) for ratio in ratios}
    curves = {ratio: predicted_curve(links[ratio], snrs) for ratio in ratios}
    notebook.plan(
        [{"ci_db": ratio} | snr_columns(link, rules.axis, snr) for ratio in ratios for snr in snrs],
        [point_seconds(notebook, link, ber) for ratio in ratios for ber in curves[ratio](snrs)],
    )
    _chart(notebook, link.channel[index].kind)

    for ratio in ratios:
        if points := list(notebook.todo(ci_db=ratio)):
            bench.set_up(links[ratio], lowest_snr_db=points[0]["snr_db"])
        for point in notebook.todo(ci_db=ratio):
            notebook.record(point, **bench.measure(point["snr_db"]))

    counted = [(curves[row["ci_db"]], row) for row in measured(notebook.rows)]
    state_losses(notebook, {"": loss_of(counted, rules.confidence)})


def _with_interferer(link: Link) -> tuple[Link, int]:
    """The link with an interferer that the generator plays, and its place in the channel."""
    for index, element in enumerate(link.channel):
        if hasattr(element, "ci_db"):
            if element.external:
                raise InputError(
                    f"link.channel.{index}: the bench cannot set an external interferer's level"
                )
            return link, index
    index = sum(not element.in_receiver for element in link.channel)
    tone = {"kind": "tone", "ci_db": 100, "offset": link.symbol_rate / 8}
    return link.replace(channel=[*link.channel[:index], tone, *link.channel[index:]]), index


def _quiet_snr(link: Link, index: int) -> float:
    quiet = link.replace(channel=link.channel[:index] + link.channel[index + 1 :])
    if math.isinf(snr_db := required_snr(quiet, _QUIET_BER)):
        raise InputError(f"this link never reaches a BER of {_QUIET_BER:g}; choose one with --snr")
    return round(snr_db * 2) / 2


def _chart(notebook: Notebook, kind: str) -> None:
    by = f"{notebook.measure.axis}_db"
    series = [
        Series("ci_db", "ber_predicted", "predicted", by=by),
        Series("ci_db", "ber", "measured", style="marks", low="ber_low", high="ber_high", by=by),
    ]
    title = f"{describe(notebook.link)}: one {kind}"
    notebook.chart("interference", Chart(title, "C/I (dB)", "bit error ratio", series, "log-y"))
