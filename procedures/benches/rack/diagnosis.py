"""Say why: split a measured loss into the causes that a capture of the signal shows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.errors import InputError
from dsp.estimation import Impairments, VariableRates
from dsp.link import Link
from dsp.statistics import Loss, RateCurve, fit_loss
from instruments.roles import SYNC_LIMIT, Digitizer, Generator, Receiver
from procedures.benches.rack.aliasing import Sampling
from procedures.benches.rack.calibration import Stimulus
from procedures.benches.rack.observing import ADVICE, Observation, Observer, beyond_the_model
from procedures.benches.rack.sources import upload
from procedures.charts.eyes import draw_captured_eye
from procedures.judging.causes import REST, Share, is_worth_explaining, state_shares
from procedures.judging.evidence import evidence_of
from procedures.notebook import Notebook
from procedures.points.point import Point, Status, counted

_SYMBOLS = 1 << 16
_NARROW_LOOP = 5e-5  # of the symbol rate


class Rack(Protocol):
    """What a diagnosis needs of the bench that counted."""

    notebook: Notebook
    generator: Generator
    receiver: Receiver
    stimulus: Stimulus
    lowest_snr_db: float | None  # None until it is set up

    def set_up(self, link: Link, lowest_snr_db: float) -> None: ...


@dataclass(frozen=True)
class Cause:
    """The waveform that it would leave if it acted alone, or the noise that it adds to a rail."""

    name: str
    samples: Samples
    note: str = ""
    rail_noise: float = 0.0


def explain_loss(
    bench: Rack, digitizer: Digitizer, link: Link, points: Sequence[Point], loss: Loss
) -> None:
    """Capture the signal without the noise, and state what each cause costs at these points.

    If the counter never found the pattern there is no loss to split, but there may be a cause.
    """
    notebook = bench.notebook
    erring = [point for point in counted(points) if point.errors]
    unlocked = [point for point in points if point.status is Status.NO_SYNC]
    is_worth_it = erring and is_worth_explaining(loss)
    if not (is_worth_it or (unlocked and not counted(points))):
        return
    seen = _observe(bench, digitizer, link, lowest_snr_db=points[0].asked)
    if isinstance(seen, str):
        notebook.warn(f"no cause of the loss can be named: {seen}")
        return
    draw_captured_eye(notebook, seen.model, "captured, without added noise", prefix="captured_")
    *causes, together = find_causes(seen.model, notebook.rng("phase noise"))
    cost = _Cost(seen, erring or unlocked, notebook.measure.confidence)
    if erring:
        shares = sorted(((cost(cause), cause) for cause in causes), key=lambda share: -share[0])
        rest = Cause(REST, seen.model.sent, "what the causes together do not account for")
        _state(notebook, [*shares, (loss.db - cost(together), rest)])
    elif cost.best_ber(together) > SYNC_LIMIT / 2 > cost.best_ber(Cause("none", seen.model.sent)):
        main = max(causes, key=cost.best_ber)
        notebook.result("main_cause", main.name, note=f"{main.note}; the pattern was never found")


def _observe(
    bench: Rack, digitizer: Digitizer, link: Link, lowest_snr_db: float
) -> Observation | str:
    """The signal alone, at the level at which it was counted; or why it cannot be seen."""
    if reason := beyond_the_model(link):
        return reason
    try:
        # Phase noise that the receiver follows costs nothing, so follow no more than it does.
        observer = Observer(
            link, digitizer, getattr(bench.receiver, "loop_bandwidth", _NARROW_LOOP)
        )
        if bench.lowest_snr_db is None or bench.stimulus.link != link:
            bench.set_up(link, lowest_snr_db)
        if not bench.stimulus.sampling.receiver:  # the counted waveform's images would fold
            upload(link, bench.generator, Sampling(link, receiver=observer))
        bench.stimulus.play_signal_alone()
        seen = observer.observe(_SYMBOLS)
    except InputError as error:  # the counts stand, whatever the digitizer cannot do
        return str(error)
    return ADVICE[seen] if isinstance(seen, str) else seen


def find_causes(model: Impairments, rng: np.random.Generator) -> Iterator[Cause]:
    """Each cause that the link can have, and last all of them together."""
    sent, found = model.sent, model.distortions
    ideal = model.outputs(sent)

    def level(part: Samples) -> str:
        stray = model.outputs(part)
        stray = stray - ideal * (np.vdot(ideal, stray) / np.vdot(ideal, ideal))
        return _below_signal(_power(stray) / _power(ideal))

    yield Cause("linear ISI", sent + found.linear, level(found.linear))
    if model.chain.scheme.rails == 2:
        skew = (1 + found.image) / (1 - found.image)
        sizes = f"{20 * math.log10(abs(skew)):z.2f} dB and {np.angle(skew, deg=True):z.1f}°"
        yield Cause("I/Q imbalance", sent + found.imbalance, sizes)
    yield Cause("compression", sent + found.compression, level(found.compression))
    phase = model.phase_noise(rng)
    turn = np.exp(1j * phase + phase.var() / 2) if phase.any() else 1.0
    if model.chain.scheme.on_carrier:
        yield Cause("phase noise", sent * turn, f"{math.degrees(phase.std()):.1f}° rms")
    excess = max(_power(model.noise()) - _power(model.noise(model.repeatable * turn)), 0.0)
    rail_noise = math.sqrt(excess / model.chain.scheme.rails)
    ratio = (rail_noise / model.chain.rail_deviation(model.setting, 0.0)) ** 2
    note = _below_signal(ratio) + ", the digitizer's own included"
    yield Cause("excess noise", sent, note, rail_noise)
    yield Cause("all together", model.repeatable * turn, rail_noise=rail_noise)


class _Cost:
    """The loss that a run would have shown at the same points, had it had one cause alone."""

    def __init__(self, seen: Observation, points: Sequence[Point], confidence: float) -> None:
        self._seen, self._points, self._confidence = seen, points, confidence
        self._snrs = np.array([point.x for point in points])
        grid = RateCurve.grid(self._snrs.min(), self._snrs.max())
        self._ideal = RateCurve(grid, self._rates(Cause("none", seen.model.sent), grid))

    def __call__(self, cause: Cause) -> float:
        evidence = evidence_of([(self._ideal, point) for point in self._points])
        rates = self._rates(cause, np.array([each.point.x for each in evidence]))
        alone = [
            replace(each.counted(), bits=each.count.errors / ber)
            for each, ber in zip(evidence, rates, strict=True)
            if ber > 1e-100
        ]
        return fit_loss(alone, self._confidence).db if alone else 0.0

    def best_ber(self, cause: Cause) -> float:
        return float(self._rates(cause, self._snrs).min())

    def _rates(self, cause: Cause, snrs: Reals) -> Reals:
        model = self._seen.model
        link, variables = model.chain.link, model.variables(cause.samples)
        if link.noise.kind != "gaussian":  # two kinds of noise: one has to be drawn
            drawn = np.random.default_rng(0).normal(0, cause.rail_noise, (2, len(variables)))
            variables = variables + drawn[0] + 1j * drawn[1]
            cause = replace(cause, rail_noise=0.0)
        rates = VariableRates(link, variables, self._seen.targets)
        # The SNR counts all the power that arrives, that of the distortion too.
        at_0_db = model.chain.rail_deviation(model.setting, 0.0)
        deviations = at_0_db * math.sqrt(model.power_gain(cause.samples)) * 10 ** (-snrs / 20)
        return np.array([rates.ber(each) for each in np.hypot(deviations, cause.rail_noise)])


def _state(notebook: Notebook, shares: Sequence[tuple[float, Cause]]) -> None:
    _, main = max(shares, key=lambda share: share[0])
    hint = "the signal at the digitizer does not show it; look inside the DUT"
    notebook.result("main_cause", main.name, note=hint if main.name == REST else "")
    costs = [Share(cause.name, db, cause.note) for db, cause in shares]
    state_shares(notebook, costs, "What each cause would cost alone")


def _power(samples: Samples) -> float:
    return float(np.mean(abs(samples) ** 2))


def _below_signal(ratio: float) -> str:
    return f"{-10 * math.log10(ratio):.0f} dB below the signal" if ratio > 1e-7 else "none seen"
