"""The modem of a link whose signal `Chain` makes: pulses or tones, and matched filters."""

from __future__ import annotations

import math
from dataclasses import dataclass

from scipy import fft

from dsp.arrays import Bits, Reals, Samples
from dsp.channel.context import oscillator
from dsp.link import Burst, Chain, Link
from dsp.link.burst import leading_symbols, shaped_burst, transmitter_of
from dsp.modems.modem import Modem
from dsp.modems.soft_values import bit_ratios, symbol_ratios, tone_envelopes, tone_likelihoods
from dsp.receiver import design_setting
from dsp.resampling import resample


@dataclass(frozen=True)
class LinearModem(Modem):
    link: Link

    def _modulate(self, bits: Bits, sample_rate: float, is_complex: bool) -> Burst:
        return shaped_burst(self.link, bits, sample_rate, is_complex=is_complex)

    def _demodulate(self, samples: Samples, burst: Burst, ebn0_db: float) -> Reals:
        ideal = self.link.replace(receiver={})
        chain, spectrum = _at_baseband(transmitter_of(ideal, burst.sample_rate), samples, burst)
        setting, snr_db = design_setting(chain.link), ebn0_db + ideal.snr_over_ebn0_db
        if chain.scheme.compares_tones:
            outputs = chain.sample(chain.receive_filters * spectrum * chain.advance(setting.timing))
            envelopes = tone_envelopes(chain, outputs) / chain.noise_deviation(snr_db)
            likelihoods = tone_likelihoods(envelopes, 10 ** (snr_db / 10), ideal.diversity)
            ratios = bit_ratios(chain.scheme, likelihoods)
        else:
            variables = chain.combine(chain.sample(chain.sampler(setting) * spectrum))
            ratios = symbol_ratios(chain.scheme, variables, chain.rail_deviation(setting, snr_db))
        return ratios[leading_symbols(self.link) * self.block_bits :][: burst.bit_count]


def _at_baseband(link: Link, samples: Samples, burst: Burst) -> tuple[Chain, Samples]:
    """A chain that holds the whole burst, and the spectrum of the samples on its grid."""
    if burst.carrier:
        turning = oscillator(-burst.carrier / burst.sample_rate, len(samples))
        samples = math.sqrt(2) * samples * turning
    samples = resample(samples, burst.sample_rate, link.sps * link.pulse_rate)
    symbols = math.ceil(len(samples) / (link.sps * link.diversity))
    chain = Chain(link, fft.next_fast_len(symbols))
    return chain, fft.fft(samples, chain.size)
