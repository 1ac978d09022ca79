"""Count and judge many DUTs that lie 0.3 dB to either side of the limit."""

from dataclasses import dataclass

import numpy as np

from dsp.statistics.clustering import clumping
from dsp.statistics.gating import Gating
from procedures.points.point import count_columns
from tests.verdicts import duts
from tests.verdicts.judging import Judged

MARGIN_DB = 0.3


@dataclass
class Trial:
    is_over: bool
    verdict: str
    covers: bool


def gated(count, gating):
    """The trials and the errors of each gate."""
    trials, errors = [], []
    while gate := gating.next_gate(trials, errors):
        counted, found = count(*gate)
        trials.append(counted)
        errors.append(found)
    return trials, errors


def count(dut, snr_db, common_db, rng, bits=None, errors=None):
    """One row, from the gates that the product would ask for."""
    counter = dut.counter(snr_db, common_db + rng.normal(0, duts.SNR_DEVIATION_DB), rng)
    least = 100 * duts.FADE_BITS * (dut.theory is duts.rayleigh)
    events, bits = errors or dut.errors, min(bits or dut.bits, dut.bits)
    trials, wrong = gated(counter, Gating(events, bits, float(dut.theory(snr_db)), least))
    return count_columns(sum(trials), sum(wrong), 0.95, clumping=clumping(trials, wrong)) | {
        "snr_db": float(snr_db),
        "snr_deviation_db": duts.SNR_DEVIATION_DB,
        "signal_deviation_db": duts.SIGNAL_DEVIATION_DB,
    }


def trial(kind, seed):
    rng, is_over = np.random.default_rng([duts.CLASSES.index(kind), seed]), bool(seed % 2)
    dut = kind(rng, duts.LIMIT_DB + (MARGIN_DB if is_over else -MARGIN_DB))
    common_db = rng.normal(0, duts.SIGNAL_DEVIATION_DB)
    rows = [count(dut, snr_db, common_db, rng) for snr_db in dut.snrs]
    judged = Judged(rows, duts.curve_of(dut.theory), target=dut.target, max_loss_db=duts.LIMIT_DB)
    loss = judged.loss
    return Trial(is_over, judged.verdict, loss.low <= _true_loss(dut, loss) <= loss.high)


def _true_loss(dut, loss):
    """At the target; or at the rate that the result names, among the points that it rests on."""
    if dut.target or not loss.ber:
        return dut.loss_db
    snrs = dut.snrs[-loss.points :]
    rates = dut.rate(snrs)
    losses = snrs - [duts.snr_for(dut.theory, rate) for rate in rates]
    order = np.argsort(rates)
    return np.interp(np.log(loss.ber), np.log(rates[order]), losses[order])


def shares(trials):
    """In per cent."""
    over = [each.verdict for each in trials if each.is_over]
    under = [each.verdict for each in trials if not each.is_over]
    return {
        "over: pass": 100 * over.count("pass") / len(over),
        "over: fail": 100 * over.count("fail") / len(over),
        "under: fail": 100 * under.count("fail") / len(under),
        "under: pass": 100 * under.count("pass") / len(under),
        "covered": 100 * np.mean([each.covers for each in trials]),
    }


def is_sound(found):
    return max(found["over: pass"], found["under: fail"]) <= 1 and found["covered"] >= 92
