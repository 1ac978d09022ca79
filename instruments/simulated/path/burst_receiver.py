"""The simulated DUT for bursts of the link's waveform, whose data it does not know.

It searches the middle of a burst for one timing, phase and gain, and keeps them throughout.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from dsp.arrays import Bits, Reals, Samples
from dsp.channel.context import oscillator
from dsp.errors import InputError
from dsp.link import Link
from dsp.link.burst import burst_carrier
from dsp.link.chain import Chain, Setting
from dsp.modulation.schemes import Amplitude, Scheme
from dsp.receiver.acquisition import design_setting
from dsp.receiver.equalizer import decision_points
from dsp.resampling import resample
from instruments.simulated.path.bit_faults import add_bit_faults
from instruments.simulated.path.decoder import decode_burst, level_soft_values, tone_soft_values
from instruments.simulated.path.synchroniser import Synchroniser
from instruments.simulated.settings import Simulation

_SEARCHED, _EDGE = 4096, 16  # symbols, and those at each end of them where the filters wrap round
_COARSE = 512  # symbols that are enough for the grid
_TIMINGS, _PHASES = 16, 12
_MOST_LEVELS = 8
_OFFSETS = "carrier-offset", "clock-offset", "drift"
_QUIET = 64  # symbols of noise alone before a burst
_UNSIMULATED = (
    "echo iq_gain_db iq_phase_deg compression_db phase_noise_deg collapse_above_db "
    "collapse_below_db error_cluster"
)


def _check_receivable(link: Link, simulation: Simulation) -> None:
    """Refuse what this DUT would get wrong by its own simplicity, or would silently ignore."""
    scheme = link.modulation
    levels = scheme.received_levels if isinstance(scheme, Amplitude) else 2
    has_carrier_line = scheme.coherent and scheme.keying in ("on-off", "frequency")
    too_hard = levels > _MOST_LEVELS or len(scheme.response) > 1 or has_carrier_line
    obstacles = [
        f"follow a {each.kind} element"
        for each in link.channel
        if each.kind in _OFFSETS or (each.random and not each.additive)
    ]
    if too_hard:
        obstacles.append(f"acquire {link.scheme}")
    if link.receiver.equalizer:
        obstacles.append("train an equalizer")
    for key in _UNSIMULATED.split():
        if getattr(simulation, key) != Simulation.model_fields[key].default:
            obstacles.append(f"show simulation.{key}")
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
    _check_receivable(link, simulation)
    if carrier := burst_carrier(link, sample_rate, is_complex=np.iscomplexobj(samples)):
        samples = samples * oscillator(-carrier / sample_rate, len(samples))
    if link.time_limited:  # corners need the full rate
        sps = 2 * math.ceil(sample_rate / link.pulse_rate / 2)
        link = link.model_copy(update={"samples_per_symbol": sps})
    samples = resample(samples, sample_rate, link.sps * link.pulse_rate)
    symbols = len(samples) // (link.sps * link.diversity) + 1
    chain = Chain(link.uncoded, fft.next_fast_len(symbols))
    samples = np.pad(samples, (0, chain.size - len(samples)))
    setting = _acquire(link, samples)
    if simulation.excess_noise_db is not None:
        level = abs(setting.gain / design_setting(chain.link).gain)
        samples = samples + level * chain.white_noise(-simulation.excess_noise_db, rng)
    if link.code:
        bits = _decoded(link, chain, samples, setting, simulation.threshold_offset)
    else:
        variables = chain.detect(samples, setting) - simulation.threshold_offset * chain.diagonal
        bits = chain.scheme.decide(variables)
    return add_bit_faults(bits, bits, math.inf, simulation, rng)


def _decoded(link: Link, chain: Chain, samples: Samples, setting: Setting, offset: float) -> Bits:
    """A decoder needs the true phase, which the signal's symmetry hides, so each is tried."""
    spectrum = fft.fft(samples)
    outputs = chain.sample(chain.sampler(setting) * spectrum)
    energies = np.sum(np.abs(outputs) ** 2, axis=0).reshape(chain.symbols, -1).sum(axis=1)
    start, stop = _ends_of_burst(energies)
    if chain.scheme.compares_tones:
        return decode_burst(link, [tone_soft_values(chain, outputs)], start)
    candidates, points = [], decision_points(chain.scheme)
    for alike in _settings_alike(chain.scheme, setting):
        outputs = chain.sample(chain.sampler(alike) * spectrum)
        variables = chain.combine(outputs) - offset * chain.diagonal
        misses = np.abs(variables[start:stop][:_SEARCHED, None] - points).min(axis=1)
        candidates.append(level_soft_values(chain.scheme, variables, misses))
    return decode_burst(link, candidates, start)


def _settings_alike(scheme: Scheme, setting: Setting) -> list[Setting]:
    """A staggered signal looks the same a quarter turn on, if it is also half a symbol later."""
    if scheme.staggered:
        return [Setting(setting.timing + n % 2 / 2, setting.gain * 1j**n) for n in range(4)]
    turns = np.arange(1 if scheme.differential else scheme.turns) / scheme.turns
    return [Setting(setting.timing, setting.gain * np.exp(2j * np.pi * turn)) for turn in turns]


def _ends_of_burst(energies: Reals) -> tuple[int, int]:
    """The symbols at which the power rises out of the noise, and falls back into it."""
    quiet = energies[:_QUIET].mean()
    excess = np.cumsum(energies - (quiet + energies.mean()) / 2)
    stop = int(np.argmax(excess)) + 1
    return int(np.argmin(excess[:stop])), stop


def _acquire(link: Link, samples: Samples) -> Setting:
    """The best point of a grid, refined. The link's own timing and phase errors come on top."""
    link = link.replace(receiver={}, channel=[]).model_copy(update={"samples_per_symbol": link.sps})
    per_symbol = link.sps * link.diversity
    energy = np.cumsum(np.abs(samples) ** 2, dtype=float)
    first, last = np.searchsorted(energy, energy[-1] * np.array([0.2, 0.7])) // per_symbol
    chain = Chain(link.uncoded, int(np.clip(last - first, 4 * _EDGE, _SEARCHED)))
    spectrum = fft.fft(samples[first * per_symbol :], chain.size)
    usual = chain.scheme.random_symbols(_SEARCHED, np.random.default_rng(0))
    synchroniser = Synchroniser(chain, spectrum, usual, _EDGE, is_weak=bool(link.code))
    phases = _PHASES * max(4 // chain.scheme.turns, 1)
    symbols = _SEARCHED if link.code else _COARSE
    coarse = synchroniser.search(_TIMINGS, phases, symbols, _level(chain, spectrum))
    return synchroniser.fit_to_decisions(coarse)


def _level(chain: Chain, spectrum: Samples) -> float:
    """The size of the gain, from the power behind the receive filters."""
    clean = chain.transmit(chain.scheme.random_symbols(chain.symbols, np.random.default_rng(0)))
    heard_power, clean_power = (
        np.mean(np.abs(chain.receive_filters * each) ** 2) for each in (spectrum, fft.fft(clean))
    )
    return (math.sqrt(heard_power / clean_power) or 1.0) * abs(design_setting(chain.link).gain)
