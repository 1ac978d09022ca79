"""What a run can state: each quantity with its label, unit and kind."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple, TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

_UNITS = {"db": "dB", "dbm": "dBm", "hz": "Hz", "s": "s", "percent": "%", "ppm": "ppm"}


class Kind(Enum):
    """What a result is to the verdict."""

    MAIN = auto()  # what a procedure is run for, which stands beside the verdict
    DETAIL = auto()
    TALLY = auto()  # data that went astray, of which a limit allows so much
    BENCH_CHECK = auto()  # it can prevent a pass, but says nothing in the DUT's favour
    PROVISO = auto()  # it qualifies the verdict, and stands in its line


@dataclass(frozen=True)
class Quantity:
    """A kind of result. Without a label, its name serves as one."""

    name: str
    label: str = ""
    unit: str = ""
    kind: Kind = Kind.DETAIL
    has_budget: bool = False  # of uncertainty, which also gives it a guard band
    of: str = ""  # the quantity of which it is one member, and whose limits it has

    @property
    def key(self) -> str:
        """What follows `min_` or `max_` in the keys of its limits."""
        return (self.of or self.name).replace(" ", "_").lower()

    def member(self, name: str) -> Quantity:
        """One of several of this quantity in a run, under its own name."""
        kind = Kind.DETAIL if self.kind is Kind.MAIN else self.kind
        return replace(self, name=name, label="", kind=kind, of=self.of or self.name)

    def at(self, condition: str) -> Quantity:
        """This quantity under one of several conditions.

        >>> LOSS.at("rolloff = 0.2").name
        'loss at rolloff = 0.2'
        """
        words = self.name.removesuffix(f"_{self.unit.lower()}").replace("_", " ")
        return self.member(f"{words} at {condition}") if condition else self


DECLARED: dict[str, Quantity] = {}  # the first main result of a run is its headline


def _declare(
    name: str, label: str, unit: str, kind: Kind = Kind.DETAIL, *, has_budget: bool = False
) -> Quantity:
    DECLARED[name] = Quantity(name, label, unit, kind, has_budget)
    return DECLARED[name]


class RangeResults(NamedTuple):
    """Both edges of a range, the distance to the nearer, and the widest gap between its counts."""

    low: Quantity
    high: Quantity
    tolerance: Quantity
    gap: Quantity


def _declare_range(stem: str, ending: str, unit: str) -> RangeResults:
    """A distance between two levels in dBm is in dB."""
    distance_unit = unit.replace("dBm", "dB")
    distance_ending = ending.replace("_dbm", "_db")
    nearer = f"{stem}_tolerance{distance_ending}", f"{stem} tolerance", distance_unit
    return RangeResults(
        tolerance=_declare(*nearer, Kind.MAIN),
        high=_declare(f"{stem}_high{ending}", f"{stem}, upper edge", unit, Kind.MAIN),
        low=_declare(f"{stem}_low{ending}", f"{stem}, lower edge", unit, Kind.MAIN),
        gap=_declare(f"{stem}_gap{distance_ending}", f"{stem}, widest gap", distance_unit),
    )


ACQUISITION = _declare("acquisition_probability", "acquisition probability", "", Kind.MAIN)
ACQUISITION_TIME = _declare("acquisition_time_s", "acquisition time", "s", Kind.MAIN)
FALSE_RATE = _declare("false_frames_per_hour", "false frames per hour", "", Kind.MAIN)
LOSS = _declare("loss_db", "implementation loss", "dB", Kind.MAIN, has_budget=True)
RANGES = {
    "frequency": _declare_range("frequency", "_hz", "Hz"),
    "clock": _declare_range("clock", "_ppm", "ppm"),
    "crystal": _declare_range("crystal", "_ppm", "ppm"),
    "drift": _declare_range("drift", "_hz_per_s", "Hz/s"),
    "level": _declare_range("level", "_db", "dB"),
    "rf level": _declare_range("level", "_dbm", "dBm"),
    "key": _declare_range("key", "", ""),
}
REQUIRED = _declare("required_db", "required SNR", "dB", Kind.MAIN, has_budget=True)
GAP = _declare("gap_db", "gap to the best possible", "dB", Kind.MAIN, has_budget=True)
REQUIRED_PAYLOAD = _declare(
    "required_payload_db", "required Eb/N0 of the payload", "dB", Kind.MAIN, has_budget=True
)
ADJACENT = _declare("adjacent_channel_db", "adjacent-channel rejection", "dB", Kind.MAIN)
CO_CHANNEL = _declare("co_channel_db", "co-channel rejection", "dB", Kind.MAIN)
BLOCKING = _declare("blocking_db", "blocking ratio", "dB", Kind.MAIN)
ALTERNATE = _declare("alternate_channel_db", "alternate-channel rejection", "dB", Kind.MAIN)
SENSITIVITY = _declare("sensitivity_dbm", "sensitivity", "dBm", Kind.MAIN, has_budget=True)
DEGRADATION = _declare("degradation_db", "degradation", "dB", Kind.MAIN)
BER = _declare("ber", "BER", "")
FER = _declare("fer", "FER", "")
NOISE_FIGURE = _declare("noise_figure_db", "noise figure", "dB")
CAUSE = _declare("cause_db", "loss from one cause", "dB")

# Where the errors lie, if that is significant
_declare("settling_bits", "settling time in bits", "")
_declare("settling_frames", "settling time in frames", "")
_declare("errors_in_frame", "errors by place", "")
_declare("errors_with_time", "errors by time", "")
_declare("error_period_bits", "errors' period in bits", "")
_declare("error_period_frames", "errors' period in frames", "")
_declare("errors_per_burst", "errors in a burst", "")

# The shape of a curve
WORST_LOSS = replace(LOSS.member("worst_loss_db"), label="greatest loss")
DECLARED[WORST_LOSS.name] = WORST_LOSS
FLOOR = _declare("floor", "error floor", "")
UPTURN = _declare("upturn", "error rate after the upturn", "")
LOSS_GROWTH = _declare("loss_growth_db", "loss growth", "dB")
BETTER_THAN_THEORY = _declare("better_than_theory_db", "better than theory", "dB")
SHAPE = FLOOR, UPTURN, LOSS_GROWTH, BETTER_THAN_THEORY

# What any run that counts may state
SLIPS = _declare("slips", "slips", "", Kind.TALLY)
LOST_BITS = _declare("lost_bits", "lost bits", "", Kind.TALLY)
FALSE_FRAMES = _declare("false_frames", "false frames", "", Kind.TALLY)
REPEATED_FRAMES = _declare("repeated_frames", "repeated frames", "", Kind.TALLY)
CALIBRATION = _declare("calibration_db", "calibration check", "dB", Kind.BENCH_CHECK)
NOISE_APD_ERROR = _declare("noise_apd_error_db", "error of the noise's APD", "dB", Kind.BENCH_CHECK)
NOISE_CROSSING_ERROR = _declare("noise_crossing_error", "", "", Kind.BENCH_CHECK)
REPLAY_DIFFERENCES = _declare("points_that_differ_in_replay", "", "", Kind.BENCH_CHECK)
PAYLOAD_RATE = _declare("payload_rate", "payload rate", "b/s")
TRUTH_FRAMES = _declare("truth_frames", "frames in the clean recording", "", Kind.BENCH_CHECK)
DISTINCT_FRAMES = _declare("distinct_frames", "different frames among those", "", Kind.BENCH_CHECK)
PAIRING = _declare("pairing", "pairing with the earlier run", "")
ONLY_HERE = _declare("frames_gained", "frames that only this run found", "")
ONLY_EARLIER = _declare("frames_lost", "frames that only the earlier run found", "")
UNBROKEN = _declare("unbroken_s", "longest unbroken time", "s", Kind.PROVISO)
OF_THE_SIGNAL = "duty", "signal_rms", "signal_dbm", "signal_level_dbm", PAYLOAD_RATE.name
OF_ANY_COUNT: tuple[Quantity | str, ...] = (
    *(SLIPS, LOST_BITS, FALSE_FRAMES, REPEATED_FRAMES, BETTER_THAN_THEORY),
    *(CALIBRATION, NOISE_APD_ERROR, NOISE_CROSSING_ERROR, *OF_THE_SIGNAL),
    *(TRUTH_FRAMES, DISTINCT_FRAMES, ONLY_HERE, ONLY_EARLIER),
)


def declared(name: str | Quantity) -> Quantity:
    """The quantity of that name. One that is not declared here has the unit that its name ends in.

    >>> declared("loss_db").label, declared("offset_hz").unit
    ('implementation loss', 'Hz')
    """
    if isinstance(name, Quantity):
        return name
    stem, _, ending = name.rpartition("_")
    return DECLARED.get(name) or Quantity(name, unit=_UNITS.get(ending, "") if stem else "")


def measures(*names: str | Quantity) -> Callable[[Function], Function]:
    """Declare the results that a procedure states, so that limits are checked before it runs."""

    def declare(procedure: Function) -> Function:
        vars(procedure)["measures"] = tuple(map(declared, names))
        return procedure

    return declare
