"""The simulated DUT for bursts of the link's waveform, whose data it does not know.

It searches the middle of a burst for one timing, phase and gain, and keeps them throughout.
"""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from scipy import fft, optimize

from dsp.arrays import Bits, Samples
from dsp.channel.context import oscillator
from dsp.errors import InputError
from dsp.link import Link
from dsp.link.burst import burst_carrier
from dsp.link.chain import Chain, Setting
from dsp.modulation.schemes import Amplitude, Phase
from dsp.receiver.acquisition import design_setting
from dsp.resampling import resample
from instruments.simulated.path.bit_faults import add_bit_faults
from instruments.simulated.settings import Simulation

_SEARCHED, _EDGE = 4096, 16  # symbols, and those at each end of them where the filters wrap round
_COARSE = 512  # symbols that are enough for the grid
_TIMINGS, _PHASES = 16, 12
_MOST_LEVELS = 8
_UNSIMULATED = (
    "echo iq_gain_db iq_phase_deg compression_db phase_noise_deg collapse_above_db "
    "collapse_below_db error_cluster"
)


def check_receivable(link: Link, simulation: Simulation) -> None:
    """Refuse what this DUT would get wrong by its own simplicity, or would silently ignore."""
    scheme = link.modulation
    moving = [
        each.kind for each in link.channel if each.kind in ("carrier-offset", "clock-offset")
    ] + [each.kind for each in link.channel if each.random and not each.additive]
    levels = scheme.received_levels if isinstance(scheme, Amplitude) else 2
    has_carrier_line = scheme.coherent and scheme.keying in ("on-off", "frequency")
    too_hard = levels > _MOST_LEVELS or len(scheme.response) > 1 or has_carrier_line
    obstacles = [
        *(f"follow a {kind} element" for kind in moving),
        *[f"acquire {link.scheme}"] * too_hard,
        *["train an equalizer"] * bool(link.receiver.equalizer),
        *(
            f"show simulation.{key}"
            for key in _UNSIMULATED.split()
            if getattr(simulation, key) != Simulation.model_fields[key].default
        ),
    ]
    if obstacles:
        raise InputError(
            f"the simulated DUT cannot {obstacles[0]} in a burst; use a generator that repeats the "
            "pattern, or let dut.receive stand for the DUT"
        )


def receive_burst(
    link: Link,
    samples: Samples,
    sample_rate: float,
    simulation: Simulation,
    rng: np.random.Generator,
) -> Bits:
    """The DUT's bits for real samples or complex baseband, from the first sample to the last."""
    check_receivable(link, simulation)
    if carrier := burst_carrier(link, sample_rate, is_complex=np.iscomplexobj(samples)):
        samples = samples * oscillator(-carrier / sample_rate, len(samples))
    if link.time_limited:  # corners need the full rate
        sps = 2 * math.ceil(sample_rate / link.pulse_rate / 2)
        link = link.model_copy(update={"samples_per_symbol": sps})
    samples = resample(samples, sample_rate, link.sps * link.pulse_rate)
    chain = Chain(link, fft.next_fast_len(len(samples) // (link.sps * link.diversity) + 1))
    samples = np.pad(samples, (0, chain.size - len(samples)))
    setting = _acquire(link, samples)
    if simulation.excess_noise_db is not None:
        level = abs(setting.gain / design_setting(link).gain)
        samples = samples + level * chain.white_noise(-simulation.excess_noise_db, rng)
    variables = chain.detect(samples, setting) - simulation.threshold_offset * chain.diagonal
    bits = chain.scheme.decide(variables)
    return add_bit_faults(bits, bits, math.inf, simulation, rng)


def _acquire(link: Link, samples: Samples) -> Setting:
    """The best point of a grid, refined. The link's own timing and phase errors come on top."""
    link = link.replace(receiver={}, channel=[]).model_copy(update={"samples_per_symbol": link.sps})
    per_symbol = link.sps * link.diversity
    energy = np.cumsum(np.abs(samples) ** 2, dtype=float)
    first, last = np.searchsorted(energy, energy[-1] * np.array([0.2, 0.7])) // per_symbol
    chain = Chain(link, int(np.clip(last - first, 4 * _EDGE, _SEARCHED)))
    spectra = chain.receive_filters * fft.fft(samples[first * per_symbol :], chain.size)
    clean = chain.transmit(chain.scheme.random_symbols(chain.symbols, np.random.default_rng(0)))
    clean_power = np.mean(np.abs(chain.receive_filters * fft.fft(clean)) ** 2)
    size = math.sqrt(np.mean(np.abs(spectra) ** 2) / clean_power) or 1.0
    unit = abs(design_setting(link).gain)

    def outputs_at(timing: float) -> Samples:
        return chain.sample(spectra * chain.advance(timing)) / (size * unit)

    def cost(guess: Samples) -> float:
        """At the input's own scale, since a lower gain would otherwise seem to lower the noise."""
        outputs = outputs_at(guess[0]) * np.exp(-guess[1] - 1j * guess[2])
        return _misfit(chain, outputs) * math.exp(2 * guess[1])

    scheme, timings = chain.scheme, np.arange(_TIMINGS) / _TIMINGS * link.diversity
    count = _PHASES * max(4 // scheme.turns, 1) if scheme.coherent and scheme.on_carrier else 1
    phases = np.arange(count) / count * 2 * np.pi / scheme.turns
    coarse = {timing: outputs_at(timing)[:, : _COARSE * link.diversity] for timing in timings}
    timing, phase = min(
        product(timings, phases),
        key=lambda each: _misfit(chain, coarse[each[0]] * np.exp(-1j * each[1])),
    )
    start = np.array([timing, 0.0, phase])
    steps = np.diag([0.04, 0.03 * scheme.coherent, 0.05 * (count > 1)])
    options = {"initial_simplex": start + np.vstack([np.zeros(3), steps]), "xatol": 2e-3}
    best = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    timing, log_gain, phase = best.x
    return Setting(timing, size * unit * np.exp(log_gain + 1j * phase))


def _misfit(chain: Chain, outputs: Samples) -> float:
    """The mean square distance to the nearest points, or else less the strongest filter's power."""
    scheme, variables = chain.scheme, chain.combine(outputs)[_EDGE:-_EDGE]
    if scheme.compares_tones and not scheme.tone_spacing:
        return -float(np.mean(np.abs(variables)))
    if not scheme.coherent:
        return -float(np.mean(np.max(np.abs(outputs) ** 2, axis=0)))
    if isinstance(scheme, Phase):
        nearest = scheme.points[scheme.nearest(variables)]
    else:
        top = scheme.levels - 1
        rails = np.clip(2 * np.floor(np.array([variables.real, variables.imag]) / 2) + 1, -top, top)
        nearest = rails[0] + 1j * rails[1] * (scheme.rails == 2)
    across = outputs[0].imag[_EDGE:-_EDGE] if scheme.rails == 1 else np.zeros(1)
    return float(np.mean(np.abs(variables - nearest) ** 2) + np.mean(across**2))
