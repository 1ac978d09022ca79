"""Looking at the signal through the digitizer and the software receiver."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import fft

from dsp.arrays import Samples
from dsp.estimation import EDGE, Impairments
from dsp.link import Chain, Link
from dsp.receiver import LockError, Recovered, Recovery, SoftwareReceiver
from instruments.derived.ranging import RangedDigitizer
from instruments.roles import Digitizer, IqDigitizer

ADVICE = {
    "clipped": "the signal clips the digitizer's widest range; lower measure.level or level_dbm",
    "no-sync": "the digitizer does not see the link's signal; check its cable and channel",
    "slipped": "the software receiver slipped: the signal's phase or timing jumps",
}


@dataclass(frozen=True)
class Observation:
    """One capture, locked and modelled. `targets` belong to the model's decision variables."""

    recovered: Recovered
    model: Impairments
    targets: Samples


class Observer:
    """Captures a link's signal. Making one sends nothing, and refuses a link that it cannot see."""

    def __init__(
        self, link: Link, digitizer: Digitizer | IqDigitizer, loop_bandwidth: float | None = None
    ) -> None:
        recovery = Recovery(loop_bandwidth=loop_bandwidth) if loop_bandwidth else None
        self._receiver = SoftwareReceiver(link, recovery)
        self.digitizer = RangedDigitizer(digitizer, link)
        self.sample_rate = self.digitizer.rate_for(self._receiver)

    def observe(self, symbols: int) -> Observation | str:
        """About that many symbols, as far as the memory reaches; or a fault, a key of `ADVICE`."""
        receiver, digitizer = self._receiver, self.digitizer
        link = receiver.link
        digitizer.fit_range(self.sample_rate)
        edge = EDGE // link.diversity
        # A short record first, so that the long one finds the receiver tuned.
        for count in (0, symbols + 2 * edge):
            points = digitizer.points_for(receiver, count, self.sample_rate)
            capture = digitizer.unclipped(points, self.sample_rate)
            if capture.clipped:
                return "clipped"
            receiver.restart()
            try:
                found = receiver.receive(capture.volts, capture.sample_rate)
            except LockError as error:
                return error.fault
        count = min(count, len(found.targets))
        count = next(n for n in range(count, 0, -1) if fft.next_fast_len(n) == n)
        model = Impairments(
            Chain(link.uncoded, count),
            receiver.setting,
            *receiver.waveforms(found, count),
            period=len(receiver.loop.symbols) * link.diversity,
        )
        return Observation(found, model, found.targets[edge : count - edge])


def beyond_the_model(link: Link) -> str:
    """Why error rates cannot be worked out from a capture of this link, or nothing."""
    if link.code:
        return "its errors are those that a decoder leaves"
    if not link.modulation.coherent:
        return "its detector is not linear"
    if link.receiver.detects_sequences:
        return "its detector decides sequences, not symbols"
    if link.receiver.equalizer:
        return "it has an equalizer"
    if others := [each.kind for each in link.channel if each.additive or each.random]:
        return f"its {others[0]} element cannot be told from a fault"
    return ""
