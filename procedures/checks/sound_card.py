"""A sound card's self-test, through a cable from its output to its input."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from dsp.arrays import Reals
from dsp.resampling import PASSBAND, resample
from instruments.bursts import BurstDigitizer, BurstGenerator
from instruments.errors import ClippedError, DropoutError
from procedures.notebook import Chart, Notebook, Series

if TYPE_CHECKING:
    from dsp.receiver import Passage

_PERIOD, _PERIODS = 4096, 8  # samples of the test noise, and how often each level repeats it
_RMS, _QUIETER_DB = 0.15, 20.0  # about the most that a run's noise reaches; a second level
_VOICE_BAND = 300.0, 3400.0
_MOST_TRIES = 6
_LEAST_GAIN_DB, _MOST_RIPPLE_DB, _MOST_COMPRESSION_DB, _MOST_PPM = -30.0, 0.5, 0.1, 100.0
_LEAST_SINAD_DB = 40.0  # this adds 0.04 dB to noise that is 20 dB down
_HOW_TO_CABLE = "cable the generator's output to the digitizer's input, in the DUT's place"
CARD_RESULTS = (
    *("loop_back_passes", "delay", "clock_error"),
    *("sinad_db", "gain_db", "ripple_db", "compression_db"),
)


@runtime_checkable
class LoopedCard(BurstGenerator, BurstDigitizer, Protocol):
    """A generator that hears its own bursts, and tells how the last one came back."""

    @property
    def passage(self) -> Passage | None: ...


def check_sound_card(notebook: Notebook, card: LoopedCard) -> None:
    """Play noise at two levels, and state delay, gain, ripple, compression and SINAD."""
    rate = card.burst_limits.max_sample_rate
    notebook.plan([{"check": "loop-back"}])
    for point in notebook.todo():
        lines = _test_lines(notebook.rng("selftest"))
        period = np.fft.irfft(lines)
        levels = _RMS * 10 ** (-np.array([0, _QUIETER_DB]) / 20)
        sent = np.outer(levels / period.std(), np.tile(period, _PERIODS))
        heard, faults = _through(card, sent.ravel(), rate)
        if heard is None:
            notebook.warn(f"{faults[-1]}; for the self-test, {_HOW_TO_CABLE}")
            notebook.result("loop_back_passes", 0, low=1, note=faults[-1])
            notebook.record(point, dropouts=len(faults))
            continue
        for fault in faults:
            notebook.warn(f"{fault}; if that is common, raise options.latency")
        assert card.passage
        ppm = card.passage.clock_error_ppm
        in_step = resample(np.pad(heard, (0, _PERIOD)), rate * (1 + ppm * 1e-6), rate)
        _state_response(notebook, sent, in_step[: sent.size], rate)
        notebook.result("delay", 1e3 * card.passage.delay / rate, "ms")
        notebook.result("clock_error", round(ppm, 1) + 0, "ppm", low=-_MOST_PPM, high=_MOST_PPM)
        notebook.record(point, dropouts=len(faults))


def _test_lines(rng: np.random.Generator) -> Reals:
    """Equal lines of random phase. Every eighth is left out, so that distortion shows there."""
    lines = np.exp(2j * np.pi * rng.random(_PERIOD // 2 + 1))
    lines[::8] = 0
    return lines


def _through(card: LoopedCard, sent: Reals, rate: float) -> tuple[Reals | None, list[str]]:
    faults: list[str] = []
    sent = np.clip(sent, -1, 1).astype(np.float32)
    while len(faults) < _MOST_TRIES:
        try:
            return card.record_burst(lambda: card.play_burst(sent, rate), len(sent), rate), faults
        except ClippedError as error:
            return None, [str(error)]
        except DropoutError as error:
            faults.append(str(error))
    return None, faults


def _state_response(notebook: Notebook, sent: Reals, heard: Reals, rate: float) -> None:
    """The first and the last period of each level are left out, while the path settles."""
    frequency = np.fft.rfftfreq(_PERIOD, 1 / rate)
    ours, theirs = (
        np.mean(np.abs(np.fft.rfft(each.reshape(2, _PERIODS, _PERIOD)[:, 1:-1])) ** 2, axis=1)
        for each in (sent, heard)
    )
    used = np.arange(len(frequency)) % 8 > 0
    voice = (frequency >= _VOICE_BAND[0]) & (frequency <= _VOICE_BAND[1])
    band = f"from {_VOICE_BAND[0]:g} to {_VOICE_BAND[1]:g} Hz"
    wanted, unwanted = (theirs[:, lines & voice].mean(axis=1) for lines in (used, ~used))
    loud, quiet = map(_db, (wanted - unwanted) / ours[:, used & voice].mean(axis=1))
    groups = (each[0, :-1].reshape(-1, 8)[:, 1:].sum(axis=1) for each in (theirs, ours))
    response_db = 10 * np.log10(np.divide(*groups) + 1e-30) - loud
    centres = frequency[4::8]
    in_voice = (centres >= _VOICE_BAND[0]) & (centres <= _VOICE_BAND[1])
    sinad_db = _db(wanted[0] / (unwanted[0] + 1e-30))

    note = f"of noise at an rms of {_RMS:g}, {band}"
    notebook.result("sinad_db", sinad_db, "dB", low=_LEAST_SINAD_DB, note=note)
    notebook.result("gain_db", loud, "dB", low=_LEAST_GAIN_DB, note="from the output to the input")
    ripple_db = float(np.ptp(response_db[in_voice]))
    notebook.result("ripple_db", ripple_db, "dB", high=_MOST_RIPPLE_DB, note=band)
    notebook.result(
        "compression_db",
        quiet - loud,
        "dB",
        low=-_MOST_COMPRESSION_DB,
        high=_MOST_COMPRESSION_DB,
        note=f"the gain lost over {_QUIETER_DB:g} dB of level; automatic gain control shows here",
    )
    shown = centres < PASSBAND * rate  # beyond it lies the resampler's own edge
    notebook.save("response", frequency=centres[shown], response_db=response_db[shown])
    series = [Series("frequency", "response_db", source="response")]
    title = "The sound card's response through the cable"
    notebook.chart("response", Chart(title, "frequency (Hz)", "dB", series, y_range=(-6, 3)))


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))
