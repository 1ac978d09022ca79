"""A link at work on one periodic block of symbols.

All filtering is circular, by FFT, so a brick wall is exact and a loop has no seam.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.channel.context import ChainContext
from dsp.channel.element import Filter, pass_through
from dsp.errors import InputError
from dsp.link.link import Link
from dsp.modulation.pulses import Pulses, design_pulses
from dsp.modulation.tones import continuous_phase, matched_filters, strongest
from dsp.noise.mixture import mixture_of
from dsp.noise.source import Band, NoiseSamples, noise_samples

PROBE_SYMBOLS = 1 << 14


@dataclass(frozen=True)
class Setting:
    """Where a receiver samples, in pulses after the block's start, and the gain it divides by."""

    timing: float
    gain: complex


class Chain(ChainContext):
    """Transmitter, channel and receiver for periodic blocks of `symbols` symbols.

    Samples are complex baseband (real for a baseband scheme), `link.sps` a pulse. The wanted
    signal has unit mean power when it leaves the transmitter and each element.
    """

    is_periodic = True
    link: Link

    def __init__(self, link: Link, symbols: int) -> None:
        if link.code:
            raise InputError("link.code: this works on uncoded links only")
        size = symbols * link.diversity * link.sps
        super().__init__(link.pulse_rate * link.sps, size, link.modulation.on_carrier, link)
        self.symbols = symbols

    # Transmitter

    @cached_property
    def pulses(self) -> Pulses:
        """The link's filters, with the transmitter's scaled to unit power on random data."""
        drawn = design_pulses(self.link, self.size)
        energy = self.scheme.symbol_power * np.mean(np.abs(drawn.transmit) ** 2)
        if drawn.pilot is not None:
            energy += np.mean(np.abs(drawn.pilot) ** 2)
        scale = math.sqrt(self.link.sps / energy)
        pilot = None if drawn.pilot is None else drawn.pilot * scale
        return Pulses(drawn.transmit * scale, drawn.receive, pilot)

    def transmit(self, symbols: Samples) -> Samples:
        """The transmitter's output for a block of symbols."""
        sent = np.repeat(symbols, self.link.diversity)
        if spacing := self.scheme.tone_spacing:
            return continuous_phase(sent * (spacing / 2), self.link.sps)
        if self.scheme.staggered:
            spectrum = self._repeated(sent.real) + 1j * self._repeated(sent.imag) * self._half_late
        else:
            spectrum = self._repeated(sent)
        spectrum *= self.pulses.transmit
        if self.pulses.pilot is not None:
            lines = slice(None, None, self.pulse_count)
            spectrum[lines] += self.pulse_count * self.pulses.pilot[lines]
        return self.to_time(spectrum)

    def _repeated(self, values: Samples) -> Samples:
        """The spectrum of impulses, one a pulse."""
        return np.tile(fft.fft(values), self.link.sps)

    @cached_property
    def _half_late(self) -> Samples:
        return self.advance(-0.5)

    # Channel

    def propagate(
        self,
        samples: Samples,
        rng: np.random.Generator | None = None,
        part: slice = slice(None),
    ) -> Samples:
        """Pass `link.channel[part]` as far as the receiver's input.

        Without `rng`, only the wanted signal passes: nothing is added to it and nothing fades.
        """
        steps = list(zip(self.link.channel, _level_gains(self.link), strict=False))
        for element, gain in steps[part]:
            if rng is not None or not (element.additive or element.random):
                samples = gain * pass_through(
                    element, samples, self, rng or np.random.default_rng(0)
                )
        return samples

    @property
    def noise_source(self) -> NoiseSamples:
        band = Band(self.sample_rate, self.scheme.on_carrier, 0.0, self.link.symbol_rate)
        return noise_samples(self.link.noise, band)

    def input_noise(self, snr_db: float, rng: np.random.Generator, first: int = 0) -> Samples:
        """Impulsive noise at the receiver's input, for the block that starts at symbol `first`."""
        noise = self.noise_source.draw(self.size, rng, first / self.link.symbol_rate)
        return self.noise_deviation(snr_db) * noise

    # Receiver

    @cached_property
    def receive_filters(self) -> Samples:
        """A row for each filter whose output the receiver samples once a pulse.

        Staggered schemes sample Q later. Noncoherent FSK also matches the pilot, or, with a tone
        spacing, each tone.
        """
        if spacing := self.scheme.tone_spacing:
            tones = np.arange(1 - self.scheme.levels, self.scheme.levels, 2) * (spacing / 2)
            return matched_filters(tones, self.link.sps, self.size) * self.receiver_response
        return self._filters(self.pulses.receive if self.link.matched else np.ones(self.size))

    def _filters(self, detector: Samples) -> Samples:
        rows = [detector]
        if self.scheme.staggered:
            rows.append(rows[0] * self._half_late.conj())
        elif not self.scheme.coherent and self.pulses.pilot is not None:
            pilot = self.pulses.pilot.conj()
            rows.append(pilot * np.linalg.norm(self.pulses.receive) / np.linalg.norm(pilot))
        return np.array(rows, complex) * self.receiver_response

    @property
    def receiver_response(self) -> Samples:
        """The response of the channel's filters that lie in the receiver."""
        response = np.ones(1, complex)
        for element in self.link.channel:
            if isinstance(element, Filter) and element.in_receiver:
                response = response * self.response_of(element)
        return response

    @cached_property
    def filter_correlation(self) -> Samples:
        """E[n₁n₂*] of the filters' outputs in white noise, each scaled to unit power."""
        products = self.receive_filters @ self.receive_filters.conj().T
        sizes = np.sqrt(products.diagonal().real)
        return products / np.outer(sizes, sizes)

    @cached_property
    def filter_mixing(self) -> Samples:
        """The matrix that gives independent noise that correlation."""
        powers, vectors = np.linalg.eigh(self.filter_correlation)
        return vectors * np.sqrt(np.maximum(powers, 0)) @ vectors.conj().T

    def sampler(self, setting: Setting) -> Samples:
        """`receive_filters` at this setting, with the link's timing and phase errors."""
        link, late = self.link, self.link.receiver.timing_error
        filters = self.receive_filters
        flat = link.time_limited and self.scheme.keying in (None, "on-off")
        if late and flat and link.matched:
            filters, late = self._filters(self._late_integrator()), 0.0
        turn = np.exp(1j * math.radians(link.receiver.phase_error))
        return filters * (self.advance(setting.timing + late) * (turn / setting.gain))

    def _late_integrator(self) -> Samples:
        """Integrate and dump, with the timing error: the corners of a rectangle defeat `advance`.

        A window that ends between two samples takes a share of each. That is right for the signal
        but passes too little noise, so a difference of two samples of one pulse makes up the rest.
        """
        sps, late = self.link.sps, self.link.receiver.timing_error
        whole, part = divmod(abs(late) * sps, 1)
        taps = np.r_[1 - part, np.ones(sps - 1), part]
        taps[:2] += np.array([-1, 1]) * (math.sqrt(part * (4 - 3 * part)) - part) / 2
        places = int(whole) + np.arange(sps + 1)
        window = np.zeros(self.size)
        np.add.at(window, (places if late > 0 else sps - 1 - places) % self.size, taps)
        return fft.fft(window).conj()

    def fold(self, spectra: Samples) -> Samples:
        """The spectrum of one sample a pulse of each row's signal."""
        return spectra.reshape(len(spectra), self.link.sps, self.pulse_count).mean(axis=1)

    def sample(self, spectra: Samples) -> Samples:
        """One sample a pulse of each row's signal."""
        return fft.ifft(self.fold(spectra))

    def combine(self, outputs: Samples) -> Samples:
        """Decision variables from the filters' outputs, less the link's threshold offset."""
        if self.scheme.staggered:
            variables = outputs[0].real + 1j * outputs[1].imag
        elif self.scheme.tone_spacing:
            variables = self._compare(outputs)
        elif self.scheme.compares_tones:  # the difference of the two tones' energies
            energies = (outputs[0] * outputs[1].conj()).real
            variables = energies.reshape(-1, self.link.diversity).mean(axis=1)
        elif self.scheme.rails == 1:
            variables = outputs[0].real - (self.scheme.keying == "on-off")
        else:
            variables = outputs[0]
        return variables - self.link.receiver.threshold_offset * self.diagonal

    def _compare(self, outputs: Samples) -> Reals:
        energies = np.square(np.abs(outputs), dtype=float)
        energies = energies.reshape(len(outputs), -1, self.link.diversity).mean(axis=2)
        if len(energies) > 2:
            return strongest(energies)
        spacing, sps = self.scheme.tone_spacing or 0, self.link.sps
        leak = np.sinc(spacing) / np.sinc(spacing / sps)
        return (energies[1] - energies[0]) / (1 - leak**2)

    @property
    def diagonal(self) -> complex:
        """One step up on every rail."""
        return 1 + 1j if self.scheme.rails == 2 else 1

    def rail_deviation(self, setting: Setting, snr_db: float) -> float:
        """The rms noise on one rail of a filter's output."""
        gain = np.mean(np.abs(self.receive_filters[0] / setting.gain) ** 2)
        return math.sqrt(gain) * self.noise_deviation(snr_db)

    def detect(self, samples: Samples, setting: Setting) -> Samples:
        """Decision variables, before any equalizer, for samples at the receiver's input."""
        return self.combine(self.sample(self.sampler(setting) * fft.fft(samples)))

    def detect_in_noise(
        self, samples: Samples, setting: Setting, snr_db: float, rng: np.random.Generator
    ) -> Samples:
        """`detect` with the link's noise.

        An APD describes noise in the receiver's own bandwidth, so it joins after the filter.
        """
        if self.link.noise.kind == "gaussian":
            return self.detect(samples + self.white_noise(snr_db, rng), setting)
        if self.link.noise.at_input:
            return self.detect(samples + self.input_noise(snr_db, rng), setting)
        outputs = self.sample(self.sampler(setting) * fft.fft(samples))
        noise = self.filtered_noise(rng)
        return self.combine(outputs + math.sqrt(2) * self.rail_deviation(setting, snr_db) * noise)

    def filtered_noise(self, rng: np.random.Generator) -> Samples:
        """The link's noise as it leaves each filter. An impulse reaches every tone filter."""
        noise, rows = self.link.noise, len(self.receive_filters)
        if self.scheme.compares_tones:
            return self.filter_mixing @ mixture_of(noise).sample(rows, self.pulse_count, rng)
        return noise.sample(rows * self.pulse_count, rng).reshape(rows, -1)


def is_linear(link: Link) -> bool:
    """Whether the wanted signal is a sum of its symbols' own responses."""
    passes = (element.linear or element.additive or element.random for element in link.channel)
    return link.modulation.keying not in ("on-off", "frequency") and all(passes)


def probe_pulses(link: Link) -> int:
    """`PROBE_SYMBOLS`, or fewer where each takes very many samples."""
    filters = link.modulation.levels if link.modulation.tone_spacing else 1
    fewer = ((link.sps * filters - 1) // 64).bit_length()
    return max(PROBE_SYMBOLS >> fewer, 1024)


def probe_symbols(link: Link) -> int:
    """An even length for a block of about `PROBE_SYMBOLS` pulses that is quick to transform.

    A step in the spectrum must fall between two lines, or the far tail of its ringing is lost.
    """
    steps = [link.service_channel / 2] if link.service_channel else []
    if link.above_nyquist and not link.rolloff:
        steps.append(0.5 / (1 + link.above_nyquist))
    if not steps:
        return probe_pulses(link) >> (link.diversity - 1).bit_length()
    halves = range(probe_pulses(link) // 2, 3 * probe_pulses(link) // 4)
    lengths = np.array([2 * half for half in halves if fft.next_fast_len(half) == half])
    return int(lengths[np.abs(np.outer(lengths, steps) % 1 - 0.5).sum(axis=1).argmin()])


def probe(link: Link) -> tuple[Chain, Samples]:
    """Symbols that stand for random data: exactly so in a linear link, as one impulse a rail."""
    if not is_linear(link):
        chain = Chain(link, (1 if link.modulation.tone_spacing else 4) * probe_symbols(link))
        symbols = chain.scheme.random_symbols(chain.symbols // 2, np.random.default_rng(0))
        return chain, np.concatenate([symbols, -symbols])  # balanced, as endless data is
    chain = Chain(link, probe_pulses(link))
    rails = chain.scheme.rails
    symbols = np.zeros(chain.symbols, complex if rails == 2 else float)
    height = math.sqrt(chain.symbols * chain.scheme.symbol_power / rails)
    symbols[:: chain.symbols // rails] = height * np.array([1, 1j] if rails == 2 else [1])
    return chain, symbols


@lru_cache(maxsize=64)
def _level_gains(link: Link) -> tuple[float, ...]:
    """For each element before the receiver, the gain that restores unit signal power."""
    if not link.channel:
        return ()
    chain, symbols = probe(link)
    samples, gains = chain.transmit(symbols), []
    for element in link.channel:
        if element.in_receiver:
            break
        gain = 1.0
        if not (element.additive or element.random):
            samples = pass_through(element, samples, chain, np.random.default_rng(0))
            power = float(np.mean(np.abs(samples) ** 2))
            if not 1e-30 < power < math.inf:
                raise InputError(f"no finite signal passes the {element.kind} element")
            gain = power**-0.5
            samples = gain * samples
        gains.append(gain)
    return tuple(gains)
