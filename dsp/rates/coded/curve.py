"""A coded link's BER or FER at any SNR, by the method that holds there."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from dsp.arrays import Reals
from dsp.codes import BlockCode, Convolutional
from dsp.errors import InputError, nearest_hint
from dsp.link import Link
from dsp.montecarlo.soft_stream import soft_values_objection, takes_soft_values
from dsp.rates.coded.blocks import word_bit_error_rate, word_frame_error_rate
from dsp.rates.coded.channel import channel_of
from dsp.rates.coded.lattice import DEEPEST, STEP_DB, Lattice, Node
from dsp.rates.coded.simulated import SimulatedDecoder
from dsp.rates.methods import METHODS

FORMULA, SIMULATED, BOUND = CODED_METHODS = "closed-form", "simulated-decoder", "union-bound"
_TIGHT = 2e-7  # the BER from which the union bound is within 0.02 dB
_TERMS = 10
_NOTED_DB = 0.05
_SLOPE_DB, _LEAST_FALL = 0.25, 1.03  # a rate that falls less in that step is on a floor
_FIRST_EBN0_DB = -12.0
_LOWEST_DB, _HIGHEST_DB = -100.0, 300.0
_TOP_RATE, _TOP_FRAME_RATE = 0.05, 0.5
_WIDEST_WATERFALL_DB, _ROUND_STEPS_DB = 60.0, (0.1, 0.2, 0.5, 1, 2, 3, 5)


class CodedCurve:
    """The BER, or with `frame_bits` the FER. A value beyond what can be found is not resolved."""

    def __init__(self, link: Link, frame_bits: int | None = None, method: str = "auto") -> None:
        self.link, self._frame_bits = link, frame_bits
        try:
            if reason := soft_values_objection(link):
                raise InputError(reason)
            self._channel = channel_of(link.uncoded)
            self._choose(method)
        except _WrongMethodError:
            raise
        except InputError as error:
            raise InputError(f"no method predicts this coded link: {error}") from None

    def _choose(self, method: str) -> None:
        """Set the formula and the SNR from which it holds. Below, the decoder is simulated."""
        self._formula, self._formula_from_db = FORMULA, -math.inf
        holding = [SIMULATED, *[FORMULA] * self._has_formula, *[BOUND] * self._has_bound]
        if method not in ("auto", *holding):
            if method not in (*METHODS, *CODED_METHODS):
                hint = nearest_hint(method, ["auto", *CODED_METHODS])
                raise _WrongMethodError(f"{method!r} is no method; {hint}")
            raise _WrongMethodError(
                f"{method} does not hold for this coded link; use auto, or {' or '.join(holding)}"
            )
        if self._has_bound and method != SIMULATED:
            self._formula = BOUND
            if method == "auto":
                self._formula_from_db = self._formula_reaching(_TIGHT)
        elif not self._has_formula or method == SIMULATED:
            self._formula_from_db = math.inf
        if self._formula_from_db > -math.inf:
            self._decoder = SimulatedDecoder(self.link, self._channel, self._frame_bits)

    @property
    def methods(self) -> list[str]:
        """Those of the whole curve, from its top down."""
        return list(dict.fromkeys(map(self.method_at, (_LOWEST_DB, _HIGHEST_DB))))

    def method_at(self, snr_db: float) -> str:
        is_formula = snr_db >= self._formula_from_db and self._formula_from_db < math.inf
        return self._formula if is_formula else SIMULATED

    def at(self, snr_db: float) -> Node:
        if self.method_at(snr_db) == SIMULATED:
            return self._lattice.at(snr_db)
        return Node(snr_db, self._by_formula(snr_db), 0.0)

    def reaching(self, target: float) -> Node:
        """Where the rate falls to `target`. The SNR is infinite if it never does."""
        seam_db = self._formula_from_db
        if seam_db == -math.inf or (seam_db < math.inf and target <= self._by_formula(seam_db)):
            found = Node(self._formula_reaching(target), target, 0.0)
        else:
            found = self._lattice.reaching(target)
        if found.snr_db == -math.inf:
            raise InputError(
                f"guessing does as well as a rate of {target:g}; choose a lower target"
            )
        return found

    def rates(self, snrs: Reals) -> tuple[Reals, Reals]:
        """The rates, and their relative standard errors. An SNR beyond the curve is refused."""
        nodes = [self._resolved(self.at(snr_db)) for snr_db in snrs.tolist()]
        return np.array([each.rate for each in nodes]), np.array(
            [each.uncertainty for each in nodes]
        )

    def required_snr(self, target: float) -> float:
        return self._resolved(self.reaching(target)).snr_db

    def objection_at(self, snr_db: float) -> str:
        return self._objection(self.at(snr_db))

    def notes(self, snrs: Reals) -> list[str]:
        notes, simulated = [], [x for x in snrs.tolist() if self.method_at(x) == SIMULATED]
        if self._formula == BOUND and self._formula_from_db == -math.inf:
            notes.append(f"these are upper bounds, which are loose above a BER of {_TIGHT:g}")
        if any(self.at(x).rate < DEEPEST / 100 and math.isfinite(x) for x in simulated):
            notes.append(f"the curve is continued below a rate of {DEEPEST:g}, and not simulated")
        if (worst_db := max(map(self.uncertainty_db, simulated), default=0)) > _NOTED_DB:
            notes.append(f"the simulated rates have a standard error of up to {worst_db:.1g} dB")
        if (equalizer := self.link.receiver.equalizer) and equalizer.algorithm != "mmse":
            notes.append(
                f"the equalizer has its MMSE weights, which {equalizer.algorithm} only nears"
            )
        if self.link.noise.kind != "gaussian" and takes_soft_values(self.link):
            notes.append(
                "the soft values are not clipped; a receiver that clips impulses does better"
            )
        return notes

    def waterfall_snrs(self, lowest: float, most: int, offset_db: float) -> list[float]:
        """SNRs in round steps from `offset_db`, down to `lowest` or the curve's end."""
        first = self.reaching(_TOP_FRAME_RATE if self._frame_bits else _TOP_RATE)
        if math.isinf(first.snr_db):
            return (offset_db + np.arange(0.0, 41, 2)).tolist()
        last_db = min(self.reaching(lowest).snr_db, first.snr_db + _WIDEST_WATERFALL_DB)
        step = next(each for each in _ROUND_STEPS_DB if (last_db - first.snr_db) / each < most - 2)
        ends = [math.floor((each - offset_db) / step) for each in (first.snr_db, last_db)]
        return (offset_db + step * np.arange(ends[0], ends[1] + 1)).tolist()

    def uncertainty_db(self, snr_db: float) -> float:
        """The standard error along the axis; 0 on a floor, and where the curve is continued."""
        node, before = self.at(snr_db), self.at(snr_db - _SLOPE_DB)
        if not node.is_resolved or node.rate < DEEPEST or before.rate < _LEAST_FALL * node.rate:
            return 0.0
        return _SLOPE_DB * node.uncertainty / math.log(before.rate / node.rate)

    def _resolved(self, node: Node) -> Node:
        if reason := self._objection(node):
            raise InputError(reason)
        return node

    def _objection(self, node: Node) -> str:
        if node.is_resolved:
            return ""
        is_recorded = self.link.noise.kind == "recording"
        return (
            f"this coded link is predicted down to a rate of {node.rate:.1e}, at an Eb/N0 of "
            f"{node.snr_db - self.link.snr_over_ebn0_db:.2f} dB; beyond that, its errors are too "
            f"rare to {'count in the recording of noise' if is_recorded else 'simulate'}"
        )

    @cached_property
    def _lattice(self) -> Lattice:
        origin_db, seam_db = self.link.snr_over_ebn0_db + _FIRST_EBN0_DB, self._formula_from_db
        if math.isfinite(seam_db):  # a node lies on the seam, so that the curve has no step there
            origin_db = seam_db - STEP_DB * math.ceil((seam_db - origin_db) / STEP_DB)

        def node(snr_db: float) -> Node:
            if snr_db > seam_db - 1e-6:
                return Node(snr_db, self._by_formula(max(snr_db, seam_db)), 0.0)
            return self._decoder(snr_db)

        step_db = 2 * STEP_DB if self._channel.doppler else STEP_DB
        return Lattice(node, origin_db, 1.0 if self._frame_bits else 0.5, step_db)

    @cached_property
    def _has_bound(self) -> bool:
        """Whether the union bound on the BER becomes tight. With hard decisions it never does."""
        constellation = self._channel.constellation
        is_alone = len(self.link.code) == 1 and takes_soft_values(self.link)
        return bool(is_alone and not self._frame_bits and constellation and constellation.amplitude)

    @cached_property
    def _has_formula(self) -> bool:
        """Whether it is one block code, each of whose symbols is wrong on its own."""
        code, channel = self.link.code[0], self._channel
        if len(self.link.code) > 1 or not isinstance(code, BlockCode):
            return False
        return code.symbol_bits % channel.width == 0 and channel.formula is not None

    def _by_formula(self, snr_db: float) -> float:
        code, snr_db = self.link.code[0], min(max(snr_db, -_HIGHEST_DB), _HIGHEST_DB)
        if isinstance(code, Convolutional):
            constellation, spectrum = self._channel.constellation, code.spectrum(_TERMS)
            assert constellation and constellation.amplitude
            ratio = constellation.amplitude / constellation.deviation(snr_db)
            return min(
                float(spectrum.wrong_bits @ special.ndtr(-ratio * spectrum.distances**0.5)), 0.5
            )
        assert isinstance(code, BlockCode) and self._channel.formula
        rates = self._channel.formula(snr_db)
        is_symbol = self._channel.width == self.link.modulation.bits_per_symbol
        wrong_uses = min(rates.ser if is_symbol else rates.rail_ser, 1 - 1e-12)
        wrong = -math.expm1(code.symbol_bits // self._channel.width * math.log1p(-wrong_uses))
        if self._frame_bits:
            return word_frame_error_rate(code, wrong, self._frame_bits)
        return word_bit_error_rate(code, wrong, rates.ber)

    def _formula_reaching(self, target: float) -> float:
        from scipy.optimize import brentq

        def excess(snr_db: float) -> float:
            return math.log(max(self._by_formula(snr_db), 1e-300) / target)

        if excess(_LOWEST_DB) <= 0 or excess(_HIGHEST_DB) > 0:
            return -math.inf if excess(_LOWEST_DB) <= 0 else math.inf
        return float(brentq(excess, _LOWEST_DB, _HIGHEST_DB, xtol=1e-6))


class _WrongMethodError(InputError):
    """The link has a prediction, but not by the method that was asked for."""


@lru_cache(maxsize=64)
def coded_curve(link: Link, frame_bits: int | None, method: str) -> CodedCurve:
    return CodedCurve(link, frame_bits, method)


def beyond_decoding(link: Link, frame_bits: int | None = None, target: float | None = None) -> str:
    """Why a coded link has no prediction, or none down to `target`; or nothing."""
    try:
        curve = coded_curve(link, frame_bits, "auto")
        if target:
            curve.required_snr(target)
    except InputError as error:
        return str(error)
    return ""
