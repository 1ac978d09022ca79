"""A receiver in software: a digitizer's record in, decisions out."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import fft

from dsp.arrays import Bits, Reals, Samples
from dsp.channel.element import is_fading
from dsp.errors import InputError
from dsp.link import Link
from dsp.link.chain import Chain, probe_pulses
from dsp.link.waveform import close_loop
from dsp.receiver.acquisition import design_setting
from dsp.receiver.coarse_sync import SPAN, Search
from dsp.receiver.equalizer import Equalizer, decision_points
from dsp.receiver.front_end import FrontEnd, Tuning
from dsp.receiver.tracking import Followed, follow, spline_at
from dsp.receiver.viterbi import decision_depth, detect_sequence
from dsp.spec import Spec
from dsp.units import Ratio, format_quantity

_EDGE = 256  # pulses at each end of a record, where the filters ring
_TRAINING = 768  # pulses from the middle of the search to the first that counts
_BLOCK = 256  # pulses over which lock is judged
_RETUNE = 2e-5  # pulse rates by which the filters may lie beside the signal
_RF_STEPS = tuple(0.015 * n * side for n in range(1, 7) for side in (1, -1))  # in pulse rates
OVERHEAD = 2 * _EDGE + SPAN // 2 + _TRAINING  # the pulses of a record that give no decisions
FEWEST_PULSES = OVERHEAD + 8 * _BLOCK


class Recovery(Spec):
    """What leads the loops after training, and their noise bandwidth over the symbol rate.

    Led by the pattern they cost no dB at any SNR; led by decisions they behave as a modem's do.
    """

    tracking: Literal["pattern", "decisions"] = "pattern"
    loop_bandwidth: Ratio = Field(default=2e-4, ge=1e-6, le=0.02)


class LockError(InputError):
    """A record gives no decisions. Its `fault` is "no-sync" or "slipped"."""

    def __init__(self, fault: str) -> None:
        super().__init__(fault)
        self.fault = fault

    def __str__(self) -> str:
        if self.fault == "slipped":
            return "the receiver slipped within the record; is the signal's phase or timing broken?"
        return "the record does not hold the link's signal; check the cable, and the link's keys"


@dataclass(frozen=True)
class Recovered:
    """The symbols of one record, from the waveform's symbol `first` on."""

    first: int
    variables: Samples  # what the detector meets, on the scale of `targets`
    targets: Samples
    bits: Bits
    sent_bits: Bits
    clock_error_ppm: float  # how fast the digitizer's clock runs against the symbols'
    carrier_offset: float  # in Hz, beyond what that clock error explains
    _front_end: FrontEnd = field(repr=False)
    _places: Reals = field(repr=False)
    _turns: Samples = field(repr=False)

    @property
    def errors(self) -> int:
        return int(np.count_nonzero(self.bits != self.sent_bits))


class SoftwareReceiver:
    """Finds the link's waveform in a record of the signal on the cable, and decides its symbols.

    It has the link's own filters and settings, and knows the pattern, as an error counter does.
    The pattern gives it timing, phase and gain; each decision rests on the samples alone.

    >>> from dsp.link.waveform import build_waveform
    >>> link = Link(scheme="qam16", pattern="prbs9")
    >>> played = build_waveform(link, held=False)
    >>> volts = np.tile(played.samples, 12)[123:]
    >>> found = SoftwareReceiver(link).receive(volts, played.sample_rate * 1.00005)
    >>> found.errors, round(found.clock_error_ppm)
    (0, -50)
    """

    def __init__(self, link: Link, recovery: Recovery | None = None) -> None:
        self.link, self.recovery = link, recovery or Recovery()
        _refuse_unfit(link, self.recovery)
        self.loop, self.setting = close_loop(link), design_setting(link.uncoded)
        chain = self._chain = Chain(link.uncoded, len(self.loop.symbols))
        self._sent = chain.propagate(chain.transmit(self.loop.symbols)).astype(np.complex64)
        spectra = chain.sampler(self.setting) * fft.fft(self._sent)
        rate = 2j * np.pi / link.pulse_rate * chain.frequency
        derivatives = [chain.sample(spectra * rate**order) for order in range(3)]
        self._expected = np.array(derivatives, np.complex64)
        self._targets = chain.scheme.targets(self.loop.symbols)
        self._search = Search(self._expected[0, 0], instants=4 if link.time_limited else 2)

        fine = Chain(link.uncoded, probe_pulses(link) // link.diversity)
        filters = fft.fftshift(fine.sampler(self.setting), axes=1)
        frequency = fft.fftshift(fine.frequency) / link.pulse_rate
        passed = abs(frequency) <= abs(frequency[filters.any(axis=0)]).max() + 1e-3
        self._filters = frequency[passed], filters[:, passed]
        self._knots_a_pulse = max(link.sps, math.ceil(4 * frequency[passed][-1]))
        self._tuning = Tuning(link.pulse_rate, self.loop.carrier)
        self._weights: Reals | None = None

    @property
    def highest_frequency(self) -> float:
        """The top of the band on the cable."""
        return self.loop.band[1]

    def restart(self) -> None:
        """Forget the equalizer's weights, so that the next record trains it."""
        self._weights = None

    def receive(self, volts: Reals, sample_rate: float) -> Recovered:
        """Decide one record, or raise `LockError`."""
        volts = self._checked(volts, sample_rate)
        for _ in range(2):  # a second time if the signal was not where the filters were
            front_end, pulse, gain, followed = self._find(volts, sample_rate)
            tuned = _tuning_of(front_end, followed)
            before, self._tuning = self._tuning, tuned
            moved = tuned.pulse_rate - before.pulse_rate, tuned.carrier - before.carrier
            if max(map(abs, moved)) < _RETUNE * tuned.pulse_rate:
                break
        return self._decide(front_end, pulse, gain, followed)

    def waveforms(self, recovered: Recovered, symbols: int) -> tuple[Samples, Samples]:
        """The first symbols as they arrived and as the link should deliver them, both unfiltered.

        They are laid out as `Chain(link, symbols)` would have them, and `setting` holds for both.
        """
        link, front_end = self.link, recovered._front_end
        pulses = symbols * link.diversity
        knots = front_end.knots(np.array([-0.5, 0.5]) * link.sps, np.ones((1, 2)))[0]
        stride = front_end.knot_rate / self._tuning.pulse_rate
        places = np.add.outer(recovered._places[:pulses], stride / link.sps * np.arange(link.sps))
        heard = (spline_at(knots, places) * recovered._turns[:pulses, np.newaxis]).ravel()
        start = recovered.first * link.diversity * link.sps
        sent = self._sent.take(start + np.arange(heard.size), mode="wrap")
        if link.modulation.on_carrier:
            return heard, sent
        return heard.real - np.mean(heard.real - sent.real), sent.real

    def _checked(self, volts: Reals, sample_rate: float) -> Reals:
        volts = np.asarray(volts)
        if volts.ndim != 1 or volts.dtype.kind not in "iuf" or not np.isfinite(volts).all():
            raise InputError("a record should be one row of real, finite numbers")
        if not sample_rate >= (least := 2 * (self.loop.carrier + self.link.occupied_edge)):
            raise InputError(
                f"this link needs a record of at least {format_quantity(least, 'Sa/s')}, "
                f"not {format_quantity(sample_rate, 'Sa/s')}"
            )
        if (pulses := len(volts) / sample_rate * self.link.pulse_rate) < FEWEST_PULSES:
            raise InputError(
                f"the record holds {pulses:,.0f} pulses, and the software receiver needs "
                f"{FEWEST_PULSES:,}; record longer, or at a lower sample rate"
            )
        return volts

    def _find(self, volts: Reals, sample_rate: float) -> tuple[FrontEnd, int, float, Followed]:
        """At RF, two crystals can put the carrier further off than one search reaches."""
        start = self._tuning
        for step in (0, *_RF_STEPS) if self.link.connection == "rf" else (0,):
            self._tuning = Tuning(start.pulse_rate, start.carrier + step * start.pulse_rate)
            front_end = FrontEnd(volts, sample_rate, self._tuning, self._knots_a_pulse)
            try:
                return front_end, *self._lock(front_end)
            except LockError as error:
                self._tuning = start
                if error.fault != "no-sync":
                    raise
        raise LockError("no-sync")

    def _lock(self, front_end: FrontEnd) -> tuple[int, float, Followed]:
        """The first pulse that counts, the gain, and the loops' course from there on."""
        knots = front_end.knots(*self._filters)
        stride = front_end.knot_rate / front_end.tuning.pulse_rate
        spin = 2 * np.pi * (self._tuning.carrier - front_end.mixer) / self._tuning.pulse_rate
        if (found := self._search.find(knots[0], _EDGE * stride, stride, spin)) is None:
            raise LockError("no-sync")
        pulse, start = found
        skipped = _TRAINING + -(pulse + _TRAINING) % self.link.diversity
        count = int((front_end.end - start.place) / stride) - _EDGE
        count -= (count - skipped) % self.link.diversity
        known = self._expected.take(pulse + np.arange(count), axis=2, mode="wrap")
        scheme = self.link.modulation if self.recovery.tracking == "decisions" else None
        width = self.recovery.loop_bandwidth / self.link.diversity
        run = follow(knots, start, known, width, scheme, _TRAINING)
        fades = any(map(is_fading, self.link.channel))
        if len(run.places) < count or _lost(run, known[0], skipped, fades):
            raise LockError("slipped")
        outputs, known = run.outputs[:, skipped:], known[0, :, skipped:]
        if not self.link.modulation.on_carrier:
            outputs = outputs - np.mean(outputs - known)
        gain = _inner(known, outputs) / _inner(known, known)
        rest = (trace[skipped:] for trace in (run.places, run.phases, run.timing_errors))
        return pulse + skipped, gain * abs(start.gain), Followed(outputs / gain, *rest)

    def _decide(self, front_end: FrontEnd, pulse: int, gain: float, run: Followed) -> Recovered:
        link, scheme = self.link, self.link.modulation
        variables = self._chain.combine(run.outputs)
        first = pulse // link.diversity % len(self._targets)
        symbols = first + np.arange(len(variables))
        targets = self._targets.take(symbols, mode="wrap")
        if equalizer := Equalizer.of(link):
            offset = link.receiver.threshold_offset * self._chain.diagonal
            if self._weights is None:
                self._weights = equalizer.train(variables + offset, targets)
            equalized = equalizer.track(self._weights, variables + offset, decision_points(scheme))
            inner = slice(equalizer.taps, -equalizer.taps)  # the record is not periodic
            variables, targets, symbols = (
                (equalized - offset)[inner],
                targets[inner],
                symbols[inner],
            )
        if link.receiver.detects_sequences:
            inner = slice(depth := decision_depth(scheme), -depth)
            bits = scheme.decide(detect_sequence(scheme, variables)[inner])
            variables, targets, symbols = variables[inner], targets[inner], symbols[inner]
        else:
            bits = scheme.decide(variables)
        if scheme.differential:  # the first symbol is only the reference for the second
            variables, targets, symbols = variables[1:], targets[1:], symbols[1:]
            bits = bits[scheme.bits_per_symbol :]
        labels = self.loop.coded_bits.reshape(len(self._targets), -1)
        sent = labels.take(symbols, axis=0, mode="wrap")
        slowness = self._tuning.pulse_rate / link.pulse_rate
        kept = slice((symbols[0] - first) * link.diversity, None)
        return Recovered(
            first=int(symbols[0]) % len(self._targets),
            variables=variables,
            targets=targets,
            bits=bits,
            sent_bits=sent.ravel(),
            clock_error_ppm=1e6 * (1 / slowness - 1),
            carrier_offset=self._tuning.carrier / slowness - self.loop.carrier,
            _front_end=front_end,
            _places=run.places[kept],
            _turns=np.exp(-1j * run.phases[kept].astype(np.float32)) / gain,
        )


def _refuse_unfit(link: Link, recovery: Recovery) -> None:
    scheme = link.modulation
    if link.connection == "iq":
        raise InputError(
            "link.connection: the software receiver reads one channel of the digitizer; "
            'set connection = "if"'
        )
    if scheme.tone_spacing:
        raise InputError(
            f"link.scheme: the software receiver follows a carrier's phase, which {link.scheme} "
            "with continuous phase does not keep; count with the DUT's own receiver"
        )
    hindrances = {
        link.scheme: scheme.staggered or scheme.keying or not scheme.coherent,
        "rectangular pulses": link.time_limited,
        "an eye that an equalizer has yet to open": link.receiver.equalizer,
        "a timing or phase error": link.receiver.timing_error or link.receiver.phase_error,
    }
    for what, present in hindrances.items():
        if present and recovery.tracking == "decisions":
            raise InputError(
                f'decisions cannot lead the loops with {what}; set tracking = "pattern"'
            )


def _inner(known: Samples, outputs: Samples) -> float:
    return float(np.sum((known.conj() * outputs).real, dtype=float))


def _tuning_of(front_end: FrontEnd, run: Followed) -> Tuning:
    """Where the signal really was, from straight lines through the loops' course."""
    places, phases = run.places[::16], run.phases[::16]
    pulses = 16 * (np.arange(len(places)) - (len(places) - 1) / 2)
    stride, spin = np.array([places, phases]) @ pulses / (pulses @ pulses)
    pulse_rate = float(front_end.knot_rate / stride)
    carrier = front_end.mixer + float(spin) / (2 * np.pi) * pulse_rate
    return Tuning(pulse_rate, carrier if front_end.mixer else 0.0)


def _lost(run: Followed, known: Samples, skipped: int, fades: bool) -> bool:
    """Whether any stretch has lost the pattern, or jumps in phase or timing beyond all scatter."""

    def by_block(values: Samples) -> Samples:
        starts = np.arange(skipped, values.shape[-1] - _BLOCK // 2, _BLOCK)
        sizes = np.diff(starts, append=values.shape[-1])
        return np.add.reduceat(values, starts) / sizes

    data = known[0] - known[0].mean()  # a pilot would match anywhere
    match = by_block(run.outputs[0] * data.conj()) / by_block((known[0] * data.conj()).real)
    if fades:  # a deep fade is no slip, but the record must end as it began
        return bool(match.real[-max(len(match) // 4, 1) :].mean() < 0.1 * match.real.max())
    for errors, least in ((np.angle(match), 0.1), (by_block(run.timing_errors), 0.05)):
        scatter = np.median(abs(np.diff(errors)))  # about one standard deviation
        if abs(errors - np.median(errors)).max() > max(least, 8 * scatter):
            return True
    return bool(match.real.min() < 0.4)
