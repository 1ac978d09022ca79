"""The gap from a DUT to the best possible modem. docs/methods/statistics.md gives the method."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from dsp.estimation import Occupancy
from dsp.link import Link
from dsp.units import format_quantity
from procedures.judging.assessment import Assessment, Figure, shifted
from procedures.judging.judgement import state_greatest
from procedures.notebook import Notebook
from procedures.points.scale import Scale, bit_rate_of
from procedures.results import GAP, REQUIRED_PAYLOAD, Quantity

_OVERHEAD = Quantity("gap_from_overhead_db", unit="dB")
_MODULATION = Quantity("gap_from_modulation_db", unit="dB")
_IMPLEMENTATION = Quantity("gap_from_implementation_db", unit="dB")
_MODEM = Quantity("gap_from_modem_db", unit="dB")  # the last two, where no theory parts them
GAPS = REQUIRED_PAYLOAD, GAP, _OVERHEAD, _MODULATION, _IMPLEMENTATION, _MODEM

# Neither the normal approximation nor a 99 % bandwidth makes a strict bound.
_CLEARLY_BEYOND_DB = 1.0
_NO_IDEAL = "the earlier run"  # which shows neither the modulation nor the code at their best


@dataclass(frozen=True)
class BestPossible:
    """The limit for one link's signal, and how a payload bit's Eb/N0 lies on the run's axis."""

    link: Link
    occupancy: Occupancy
    overhead_db: float  # a payload bit's share of all the energy, over the Eb of the bit rate
    axis_to_ebn0_db: float

    @classmethod
    def of(cls, notebook: Notebook, link: Link, occupancy: Occupancy) -> BestPossible:
        scale, dut = Scale.of(notebook, link), notebook.dut
        bit_rate = bit_rate_of(dut, link)
        overhead_db = 10 * math.log10(occupancy.all_over_on * bit_rate / occupancy.payload_rate)
        return cls(link, occupancy, overhead_db, scale.to_snr(0.0) - scale.snr_over_ebn0_db)

    @property
    def axis_to_payload_db(self) -> float:
        return self.axis_to_ebn0_db + self.overhead_db + 10 * math.log10(self.occupancy.power_share)

    def on_axis(self, rate: float) -> float:
        """Where on the run's axis the best possible modem has this error rate."""
        return self.occupancy.best_ebn0_db(rate) - self.axis_to_payload_db

    @property
    def is_for_this_channel(self) -> bool:
        """Impulses can be blanked, and a channel may have gain, so either may beat the limit."""
        return self.link.noise.kind == "gaussian" and not self.link.channel

    def payload(self, required: Figure) -> Figure:
        note = "only the payload's bits count, and all the energy"
        return _moved(required, self.axis_to_payload_db, note)

    def gap(self, required: Figure, target: float) -> Figure:
        return _moved(required, -self.on_axis(target), self._description(target))

    def _description(self, target: float) -> str:
        given = self.occupancy
        payload = _rounded(given.payload_rate, "b/s")
        if given.frame_bits:
            airtime = _rounded(given.frame_bits / given.payload_rate, "s")
            payload = f"{given.frame_bits} bits in {airtime}"
        text = (
            f"from the {given.best_ebn0_db(target):.2f} dB that the best possible modem needs for "
            f"{payload} and {_rounded(given.bandwidth, 'Hz')}"
        )
        if not self.is_for_this_channel:
            text += ", with Gaussian noise alone and not in this channel"
        return text


def _rounded(value: float, unit: str) -> str:
    return format_quantity(float(f"{value:.4g}"), unit)


def _moved(figure: Figure, by_db: float, note: str) -> Figure:
    """A figure that was not measured keeps the note that says why."""
    if figure.interval is None:
        return figure
    if figure.is_bound:
        note = f"{figure.note}; {note}"
    return replace(shifted(figure, -by_db), note=note)


def can_have_gap(notebook: Notebook) -> bool:
    """Not with a recording of unknown content. A limit on the gap is then refused, or named."""
    is_known = not (notebook.dut and notebook.dut.has_unknown_content)
    for quantity in () if is_known else GAPS:
        notebook.cannot_judge(quantity, "the recording's payload and airtime are not known")
    return is_known


def best_possible(
    notebook: Notebook, links: Mapping[str, Link], occupancy: Callable[[Link], Occupancy]
) -> dict[str, BestPossible]:
    """The limit for each named link, with `occupancy` as the bench gives it."""
    return {name: BestPossible.of(notebook, link, occupancy(link)) for name, link in links.items()}


def judge_gaps(
    notebook: Notebook, best: Mapping[str, BestPossible], curves: Mapping[str, Assessment]
) -> None:
    """State the gap of each curve that `judge_curves` has read at `limits.target`."""
    required = {name: each.required for name, each in curves.items() if each.required}
    losses = {name: each.loss for name, each in curves.items() if each.loss}
    assert notebook.limits.target
    state_gaps(notebook, best, required, losses, notebook.limits.target)


def state_gaps(
    notebook: Notebook,
    best: Mapping[str, BestPossible],
    required: Mapping[str, Figure],
    losses: Mapping[str, Figure],
    target: float,
) -> None:
    """State each named curve's gap, from the SNR that it requires, and split the greatest."""
    gaps = {name: best[name].gap(figure, target) for name, figure in required.items()}
    payloads = {name: best[name].payload(figure) for name, figure in required.items()}
    for quantity, figures in (REQUIRED_PAYLOAD, payloads), (GAP, gaps):
        # If nothing was measured, the required SNR has already said why.
        is_unknown = all(math.isnan(each.against(None).value) for each in figures.values())
        if notebook.limits.on(quantity) or not is_unknown:
            state_greatest(notebook, quantity, figures)
    for name, payload in payloads.items():
        least_db = best[name].occupancy.least_ebn0_db(target)
        is_beyond = payload.interval and payload.interval[1] < least_db - _CLEARLY_BEYOND_DB
        if is_beyond and best[name].is_for_this_channel:
            notebook.fail(
                GAP.name,
                f"the DUT is {least_db - payload.value:.1f} dB beyond Shannon's limit for its "
                "payload, airtime and bandwidth: does it get all the noise?",
            )
    if gaps and all(math.isfinite(gap.value) and not gap.is_bound for gap in gaps.values()):
        name = max(gaps, key=lambda name: gaps[name].value)
        _state_parts(notebook, best[name], gaps[name], losses.get(name))


def _state_parts(notebook: Notebook, best: BestPossible, gap: Figure, loss: Figure | None) -> None:
    """Split a measured gap as far as is known. The parts add up to it."""
    overhead_db = max(best.overhead_db, 0.0)  # a stated bit rate may be a little low
    note = "preambles, headers, checksums and filler, beside the stated bit rate"
    notebook.result(_OVERHEAD, overhead_db, note=note)
    channel = "" if best.is_for_this_channel else ", and the channel"
    reference = notebook.dut and notebook.dut.reference
    is_ideal = not (reference and reference.source.startswith(_NO_IDEAL))
    if not (loss and math.isfinite(loss.value) and is_ideal):
        rest = shifted(gap, overhead_db)
        note = f"its modulation, code and implementation together{channel}"
        notebook.result(_MODEM, rest.value, interval=rest.interval, note=note)
        return
    # A dc offset counts in the loss, and not in the gap.
    own = shifted(loss, -10 * math.log10(best.occupancy.power_share))
    design_db = gap.value - overhead_db - own.value
    note = f"what the theory needs for the modulation and any code{channel}"
    notebook.result(_MODULATION, design_db, note=note)
    note = "the DUT's distance from its theory"
    notebook.result(_IMPLEMENTATION, own.value, interval=own.interval, note=note)
