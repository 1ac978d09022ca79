"""The simulated DUT's blind synchroniser, for a repeating pattern and for bursts alike.

It knows the receive filter and the constellation, but not the data, and shares no code with the
acquisition that the prediction uses. It searches a grid, and then fits timing, gain and phase.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from dsp.arrays import Reals, Samples
from dsp.link.chain import Chain, Setting
from dsp.modulation.schemes import Phase

MOST_LAG = 32  # symbols to each side, over which a unique word is sought
_LEAST_LIKELIHOOD = 1e-12  # so that one far value cannot outweigh the others
_VARIANCE_SCALE = 10.0  # the fit moves the noise's variance so much faster than the gain


class Synchroniser:
    """Listens to one block of a noisy signal, given as its spectrum at the receiver's input.

    `usual_symbols` are random ones, which show the constellation. The filters ring for `edge`
    symbols at each end of the block, so those are left out. A signal that `is_weak`, as a coded
    one is, has its values closest to the points where it is weakest, so its power counts too.
    """

    def __init__(
        self,
        chain: Chain,
        spectrum: Samples,
        usual_symbols: Samples,
        edge: int,
        *,
        is_weak: bool = False,
    ) -> None:
        self._chain, self._scheme, self._is_weak = chain, chain.scheme, is_weak
        self._spectra = chain.receive_filters * spectrum
        self._edge = edge
        self._has_phase = chain.scheme.coherent and chain.scheme.on_carrier
        usual = chain.scheme.targets(usual_symbols)
        self._power = float(np.mean(np.abs(usual) ** 2))
        self._points, counts = np.unique(self._rails(usual).round(6), return_counts=True)
        self._shares = counts / counts.sum()

    def search(self, timings: int, phases: int, symbols: int, level: float = 0.0) -> Setting:
        """The best of a grid of timings and phases, judged on the block's first symbols.

        `level` is the size of the gain. Without it, the outputs get the constellation's power.
        """
        diversity, phases = self._chain.link.diversity, phases if self._has_phase else 1
        turns = np.exp(2j * np.pi * np.arange(phases) / phases / self._scheme.turns)
        trials = []
        for timing in np.arange(timings) / timings * diversity:
            outputs = self._outputs(timing)[:, : symbols * diversity]
            size = level or math.sqrt(np.mean(np.abs(self._variables(outputs)) ** 2) / self._power)
            trials += [(self._misfit(outputs / gain), timing, gain) for gain in size * turns]
        return _best_of(trials)

    def fit_to_decisions(self, coarse: Setting) -> Setting:
        """The nearby setting that brings the values closest to the decisions made of them."""

        def cost(setting: Setting, _: Reals) -> float:
            # At the input's own scale, since a lower gain would otherwise seem to lower the noise.
            misfit = self._misfit(self._outputs(setting.timing) / setting.gain)
            return misfit * abs(setting.gain / coarse.gain) ** 2

        steps = [0.04, 0.03 if self._scheme.coherent else 0.0, 0.05 if self._has_phase else 0.0]
        return self._descend(coarse, cost, steps, xatol=2e-3)

    def fit_to_likelihood(self, coarse: Setting) -> Setting:
        """The likeliest nearby setting for a coherent scheme, which wrong decisions do not bias.

        The values are taken as a Gaussian mixture whose components lie on the constellation.
        """
        first = self._variables(self._outputs(coarse.timing) / coarse.gain)
        first_variance = float(self._distances(first).min(axis=0).mean())
        dimensions = 2 if self._has_phase else 1

        def surprise(setting: Setting, further: Reals) -> float:
            variables = self._variables(self._outputs(setting.timing) / setting.gain)
            variance = first_variance * math.exp(_VARIANCE_SCALE * further[0])
            likely = self._shares @ np.exp(self._distances(variables) / (-2 * variance))
            apart = self._unused(variables) / (2 * variance)
            spread = dimensions * math.log(abs(setting.gain) * math.sqrt(variance))
            return float(spread + apart - np.log(likely + _LEAST_LIKELIHOOD).sum() / len(variables))

        return self._descend(coarse, surprise, [0.02] * 4, xatol=5e-4, fatol=1e-3)

    def settle(self, fitted: Setting, word: Samples) -> Setting:
        """Of the settings that look alike, the one that shows a unique word, as in a real modem.

        The word was sent `MOST_LAG` symbols after the block's edge.
        """
        is_staggered = self._scheme.staggered
        turns = 4 if is_staggered else self._scheme.turns
        trials = []
        for timing in (fitted.timing, fitted.timing + 0.5) if is_staggered else (fitted.timing,):
            outputs = self._outputs(timing)
            for gain in fitted.gain * np.exp(2j * np.pi * np.arange(turns) / turns):
                variables = self._variables(outputs / gain)[: len(word) + 2 * MOST_LAG]
                match = np.correlate(variables, word).real
                trials.append((-match.max(), timing + int(match.argmax()) - MOST_LAG, gain))
        return _best_of(trials)

    def _descend(
        self,
        start: Setting,
        cost: Callable[[Setting, Reals], float],
        steps: Sequence[float],
        **tolerances: float,
    ) -> Setting:
        """Lower a cost from first steps in timing, log gain, phase and any further unknowns."""

        def moved(by: Reals) -> Setting:
            phase = by[2] if self._has_phase else 0.0
            return Setting(start.timing + by[0], start.gain * cmath.exp(complex(by[1], phase)))

        simplex = np.vstack([np.zeros(len(steps)), np.diag(steps)])
        found = optimize.minimize(
            lambda by: cost(moved(by), by[3:]),
            simplex[0],
            method="Nelder-Mead",
            options={"initial_simplex": simplex, **tolerances},
        )
        return moved(found.x)

    def _misfit(self, outputs: Samples) -> float:
        """The mean square distance to the nearest points; with no phase, the power, negated."""
        scheme = self._scheme
        if scheme.compares_tones and not scheme.tone_spacing:
            return -float(np.mean(np.abs(self._chain.combine(outputs)[self._edge : -self._edge])))
        if not scheme.coherent:
            return -float(np.mean(np.max(np.abs(outputs) ** 2, axis=0)))
        variables = self._variables(outputs)
        distances = self._distances(variables).min(axis=0)
        power = np.mean(np.abs(variables) ** 2) if self._is_weak else 0.0
        return float(distances.sum() / len(variables) + self._unused(variables) - power)

    def _outputs(self, timing: float) -> Samples:
        return self._chain.sample(self._spectra * self._chain.advance(timing))

    def _variables(self, outputs: Samples) -> Samples:
        """One value a symbol, between the edges."""
        outputs = outputs[:, self._edge : -self._edge]
        return outputs[0].real + 1j * outputs[1].imag if self._scheme.staggered else outputs[0]

    def _rails(self, variables: Samples) -> Samples:
        """The values that are decided one by one."""
        if isinstance(self._scheme, Phase):
            return variables
        return np.r_[variables.real, variables.imag] if self._scheme.rails == 2 else variables.real

    def _distances(self, variables: Samples) -> Reals:
        """The squared distance from each point of the constellation to each value."""
        return np.abs(self._rails(variables) - self._points[:, None]) ** 2

    def _unused(self, variables: Samples) -> float:
        """The power on a rail that should carry only noise."""
        return float(np.mean(variables.imag**2)) if self._scheme.rails == 1 else 0.0


def _best_of(trials: Sequence[tuple[float, float, complex]]) -> Setting:
    """The timing and gain of the trial that costs least."""
    _, timing, gain = min(trials, key=lambda trial: trial[0])
    return Setting(float(timing), complex(gain))
