"""How surely and how soon a cold receiver gives right data, and what it gives with no signal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.units import Decibels, Ratio, Seconds
from instruments.dut.settings import FUNCTION
from procedures.benches.batches.cold_start import NO_WITNESS, RIGHT_BITS, STRAY_BYTES, start_times
from procedures.benches.batches.cold_trials import ColdTrials, burst_bench
from procedures.benches.interface import SnrBench
from procedures.charts.acquisition import chart_false_frames, chart_starts
from procedures.judging.acquisition import (
    HOUR,
    Starts,
    false_rate_interval,
    seconds_text,
    state_false_frames,
    state_probability,
    state_time,
)
from procedures.notebook import Notebook
from procedures.points.point import Status
from procedures.results import ACQUISITION, ACQUISITION_TIME, FALSE_RATE, REQUIRED, measures
from procedures.search.working_point import set_up_to_work, working_snr

_BURSTS, _NOISE = "bursts", "noise"  # the two parts of a run
_ROWS = 5  # of each part, or more if they would be long
_MOST_IN_A_ROW = {_BURSTS: 500, _NOISE: 20}
_USUAL_BURSTS, _MOST_BURSTS = 100, 100_000
_USUAL_NOISE = 600.0, 3000, 1 << 25  # seconds, frames' times or samples, whichever is least
_MOST_SAMPLES, _MOST_PLAYED_SECONDS = 3e10, 24 * HOUR  # that a limit alone may call for
# A DUT at its limit would give so many events, and then one with 3 misses or 1 false frame passes.
_MISSES_AT_LIMIT, _FALSE_AT_LIMIT = 10, 6
_SURE = 0.9999  # that a limit is missed, for the noise to end early
_PROMPT_BITS = 1000
_STEADY_TRIALS = {False: 100_000, True: 100}  # for bits, and for frames
_NO_FRAMES = "a stream of bits has no frames"


@measures(ACQUISITION, ACQUISITION_TIME, FALSE_RATE, REQUIRED, "working_snr_db", "working_ebn0_db")
def acquisition(
    notebook: Notebook,
    bench: SnrBench,
    *,
    above_db: Decibels = 3.0,
    bursts: Annotated[int, Field(ge=1, le=_MOST_BURSTS)] | None = None,
    noise_time: Annotated[Seconds, Field(ge=0, le=1e7)] | None = None,
    within: Annotated[Seconds, Field(gt=0)] | None = None,
    share: Annotated[Ratio, Field(gt=0, lt=1)] = 0.9,
    silence: Annotated[Seconds, Field(ge=0, le=3600)] = 1.0,
    warm_up: Annotated[Seconds, Field(ge=0, le=60)] = 0.0,
    random_phase: bool = True,
) -> None:
    """Send separate bursts to a cold receiver, and then count its false frames in noise alone."""
    if notebook.measure.sweep:
        raise InputError("acquisition cannot sweep; make one run for each value")
    bench = burst_bench(bench)
    set_up_to_work(bench)
    cold = ColdTrials(bench, silence, warm_up, random_phase)
    longest = notebook.limits.on(ACQUISITION_TIME).get(f"max_{ACQUISITION_TIME.key}")
    cold.last_for(max(within or 0.0, longest or 0.0))
    bursts = bursts or _bursts_needed(cold, share, silence)
    noise_time = _noise_needed(cold, noise_time)

    cold.find_start()
    snr_db = working_snr(bench, above_db)
    _state_conditions(cold, snr_db, silence)
    pieces, samples = cold.noise_pieces(noise_time) if noise_time else (0, 0)
    piece_seconds = samples / cold.sample_rate
    plan = [*_rows_of(_BURSTS, bursts), *_rows_of(_NOISE, pieces)]
    seconds = {_BURSTS: cold.burst_seconds + silence, _NOISE: piece_seconds + cold.burst_seconds}
    notebook.plan(plan, [len(_numbers(row)) * seconds[row["part"]] for row in plan])

    if not notebook.counts:  # the rules for a pass need to see the DUT once it has acquired, too
        bench.measure(snr_db, _STEADY_TRIALS[cold.frames])
    status = bench.set_snr(snr_db).status
    for planned in notebook.todo():
        if status is not Status.OK:
            notebook.record(planned, status)
        elif planned["part"] == _BURSTS:
            notebook.record(planned, **_send_bursts(cold, planned))
        elif _is_surely_over_limit(notebook, piece_seconds):
            notebook.record(planned, Status.SKIPPED)
        else:
            notebook.record(planned, **_send_noise(cold, planned, samples))

    _state_starts(cold, within or (None if cold.frames else longest), share)
    if len(frames := _kept(notebook, _NOISE, "frames")):
        state_false_frames(notebook, frames, len(frames) * piece_seconds)
        if frames.any():
            chart_false_frames(notebook, frames, len(frames) * piece_seconds)


def _bursts_needed(cold: ColdTrials, share: float, silence: float) -> int:
    """Enough to show the limit on the probability, and to bound the time."""
    least = cold.notebook.limits.on(ACQUISITION).get(f"min_{ACQUISITION.key}", 0.0)
    if least >= 1:
        raise InputError(f"limits.min_{ACQUISITION.key}: no count can show {least:g}; ask for less")
    bursts = max(round(_MISSES_AT_LIMIT / (1 - max(least, share))), _USUAL_BURSTS)
    seconds = bursts * (cold.burst_seconds + (silence if cold.is_played else 0.0))
    if bursts > _MOST_BURSTS or (bursts > _USUAL_BURSTS and _is_absurd(cold, seconds)):
        raise InputError(
            f"a probability of {max(least, share):g} takes {bursts:,} bursts to show, or "
            f"{seconds / HOUR:,.1f} h of signal; ask for less, or set procedure.acquisition.bursts"
        )
    return bursts


def _noise_needed(cold: ColdTrials, given: float | None) -> float:
    """The time that was given, or else enough to show the limit on false frames."""
    notebook, key = cold.notebook, f"max_{FALSE_RATE.key}"
    if not cold.frames or given == 0:
        notebook.cannot_judge(FALSE_RATE, "noise_time is 0" if cold.frames else _NO_FRAMES)
        if given:
            notebook.warn(f"{_NO_FRAMES}, so no noise alone is sent")
        return 0.0
    most = notebook.limits.on(FALSE_RATE).get(key, math.inf)
    if most <= 0:
        raise InputError(f"limits.{key}: no time of noise can show {most:g}; allow more")
    seconds = given or _FALSE_AT_LIMIT * HOUR / most
    if not given and _is_absurd(cold, seconds):
        raise InputError(
            f"limits.{key}: {most:g} takes {seconds / HOUR:,.1f} h of noise to show; allow more, "
            "or set procedure.acquisition.noise_time"
        )
    if seconds > cold.noise_seconds:
        raise InputError(
            f"link.noise: the recording lasts {seconds_text(cold.noise_seconds)}, and "
            f"{seconds_text(seconds)} of noise alone would repeat it; use the recording's APD, "
            "or a shorter procedure.acquisition.noise_time"
        )
    usual, frames, samples = _USUAL_NOISE
    usual = min(usual, frames * cold.trial_seconds, samples / cold.sample_rate, cold.noise_seconds)
    return given or max(seconds, usual)


def _is_absurd(cold: ColdTrials, seconds: float) -> bool:
    if cold.is_played:
        return seconds > _MOST_PLAYED_SECONDS
    return seconds * cold.sample_rate > _MOST_SAMPLES


def _rows_of(part: str, count: int) -> list[dict[str, Any]]:
    size = min(math.ceil(count / _ROWS), _MOST_IN_A_ROW[part]) or 1
    firsts = range(0, count, size)
    return [{"part": part, "first": each + 1, "last": min(each + size, count)} for each in firsts]


def _numbers(row: Mapping[str, Any]) -> range:
    return range(row["first"] - 1, row["last"])


def _send_bursts(cold: ColdTrials, planned: Mapping[str, Any]) -> dict[str, Any]:
    firsts, times, turned = [], [], 0
    numbers = _numbers(planned)
    for first, count in cold.first_rights(numbers):
        if count.fault:
            return {"status": count.fault}
        firsts.append(first)
        times.append(start_times(count))
        turned += bool({"inverted_bits", "rotated_bits"} & count.events.keys())
        cold.notebook.progress(len(firsts) / len(numbers))
    cold.notebook.save(_file_of(planned), first=firsts, times=times)
    columns = {"at_once": firsts.count(0), "never": firsts.count(math.inf)}
    return columns if cold.frames else columns | {"in_other_phase": turned}


def _send_noise(cold: ColdTrials, planned: Mapping[str, Any], samples: int) -> dict[str, Any]:
    frames, numbers = [], _numbers(planned)
    for count in cold.in_noise(numbers, samples):
        if count.fault == NO_WITNESS:
            note = "the DUT receives nothing after the noise, so it may not have heard all of it"
            cold.notebook.withhold_pass(_NOISE, note)
            return {"status": Status.NO_SYNC, "note": note}
        if count.fault:
            return {"status": count.fault}
        frames.append(count.events[STRAY_BYTES] / cold.dut.framing.bytes)
        cold.notebook.progress(len(frames) / len(numbers))
    cold.notebook.save(_file_of(planned), frames=frames)
    seconds = round(len(frames) * samples / cold.sample_rate, 6)
    return {"noise_s": seconds, "false_frames": sum(frames)}


def _file_of(row: Mapping[str, Any]) -> str:
    return f"{row['part']}-{row['first']}"


def _kept(notebook: Notebook, part: str, name: str) -> Reals:
    """What was saved under this name for each burst, or for each piece of noise."""
    rows = (row for row in notebook.rows if row["part"] == part and row["status"] == Status.OK)
    saved = [notebook.load(_file_of(row)) for row in rows]
    if None in saved:
        raise InputError(f"a file {part}-*.npz of the run is missing; start a new run")
    return np.concatenate([each[name] for each in saved if each] or [np.zeros(0)])


def _is_surely_over_limit(notebook: Notebook, piece_seconds: float) -> bool:
    most = notebook.limits.on(FALSE_RATE).get(f"max_{FALSE_RATE.key}")
    if most is None or len(frames := _kept(notebook, _NOISE, "frames")) < 2 * _ROWS:
        return False
    return false_rate_interval(frames, len(frames) * piece_seconds, _SURE)[0] > most


def _state_conditions(cold: ColdTrials, snr_db: float, silence: float) -> None:
    start = "a new process"
    if not cold.dut.receive:
        start = f"at least {silence:g} s of silence"
    elif cold.dut.receive == FUNCTION:
        start = "a call of its own"
    scale, note = cold.bench.scale, f"each burst gets {start}"
    cold.notebook.result(f"working_{scale.axis}_db", scale.to_axis(snr_db), "dB", note=note)


def _state_starts(cold: ColdTrials, within: float | None, share: float) -> None:
    notebook = cold.notebook
    if not len(firsts := _kept(notebook, _BURSTS, "first")):
        return
    late, times = cold.timings[1], _kept(notebook, _BURSTS, "times")
    worth = min(cold.noise_seconds / (len(firsts) * cold.burst_seconds), 1.0)
    starts = Starts(times[:, 0], times[:, 1], late.seconds, worth)
    if within:
        surely, perhaps = (int((each <= within).sum()) for each in (starts.latest, starts.earliest))
        what = f"right data within {seconds_text(within)}"
    elif cold.frames:
        surely = perhaps = int((firsts == 0).sum())
        what = "their first frame"
    else:
        surely = perhaps = int((firsts <= _PROMPT_BITS).sum())
        time = seconds_text(late.of(_PROMPT_BITS))
        what = f"right data within {time}, which is {_PROMPT_BITS:,} bits into their data"
    if turned := sum(row.get("in_other_phase") or 0 for row in notebook.rows):
        what += f"; {turned:,} came inverted or rotated, and the checker undid it"
    state_probability(notebook, starts, surely, perhaps, what)
    until = (
        "the end of the first right frame" if cold.frames else f"a run of {RIGHT_BITS} right bits"
    )
    state_time(notebook, starts, share, until)
    band = starts.share(np.arange(len(firsts) + 1.0), notebook.measure.confidence)
    chart_starts(notebook, starts.latest, band, share, starts.burst_seconds)
