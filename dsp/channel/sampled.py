"""Channel elements on a finite record of samples, from anybody's transmitter."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dsp.arrays import Samples
from dsp.channel.context import ChainContext
from dsp.channel.element import Element, pass_through
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.spec import SpecError

_TRIAL_SAMPLES = 64


def check_samples(
    elements: Sequence[Element],
    sample_rate: float,
    is_complex: bool,
    *,
    link: LinkView | None = None,
    carrier: float = 0.0,
) -> None:
    """Raise `InputError`, with the element and the reason, unless `pass_samples` can apply all."""
    record = ChainContext(sample_rate, _TRIAL_SAMPLES, is_complex, link, carrier)
    for index, element in enumerate(elements):
        try:
            if element.external:
                raise InputError("it is external, and samples pass through no cabling")
            if not element.in_receiver:
                element.check_record(record)
            elif link is None:
                raise InputError("the DUT has its own receiver; leave out at")
        except InputError as error:
            raise SpecError(f"link.channel.{index}", f"{element.kind}: {error}") from None


def pass_samples(
    elements: Sequence[Element],
    samples: Samples,
    sample_rate: float,
    rng: np.random.Generator,
    *,
    power: float,
    link: LinkView | None = None,
    carrier: float = 0.0,
) -> Samples:
    """Pass a record, which starts and ends in silence, through the elements in turn.

    `power` is the wanted signal's mean square while it is on. C/I is set against it, and the
    wanted signal leaves with it (on average, if it fades). Delays and clock offsets change the
    record's length.

    Frequencies count from 0 Hz. For a link's own burst, give the `link` and the burst's `carrier`:
    each element then means what it does in the link's theory, and the receiver's filters are left
    to the DUT.

    >>> from dsp.channel.interference import Tone
    >>> hum = [Tone(ci_db=20, offset="50 Hz")]
    >>> heard = pass_samples(hum, np.zeros(8000), 8000, np.random.default_rng(0), power=4)
    >>> print(f"{np.mean(heard**2):.3f}")
    0.040
    """
    is_complex = np.iscomplexobj(samples)
    check_samples(elements, sample_rate, is_complex, link=link, carrier=carrier)
    if not 0 < power < math.inf:
        raise InputError(f"the signal's power should be above 0, not {power:g}")
    steps = [element for element in elements if not element.in_receiver]
    if link:  # last, so that an ideal receiver could take them out and be left with the theory
        steps.sort(key=lambda element: element.tracked)
    if not steps:
        return samples

    def through(element: Element, signal: Samples) -> Samples:
        record = ChainContext(sample_rate, len(signal), is_complex, link, carrier)
        return pass_through(element, signal, record, rng)

    precision = np.result_type(samples, np.float32)
    passed = wanted = samples.astype(precision) / math.sqrt(power)
    for index, element in enumerate(steps):
        alone = passed is wanted
        passed = through(element, passed)
        if element.additive or element.random or not any(map(_changes_power, steps[index:])):
            continue
        changed = passed if alone else through(element, wanted)
        gain = _restoring_gain(element, wanted, changed) if _changes_power(element) else 1.0
        wanted = gain * changed
        passed = wanted if alone else gain * passed
    return (passed * math.sqrt(power)).astype(precision, copy=False)


def _changes_power(element: Element) -> bool:
    return not (element.additive or element.random or element.tracked)


def _restoring_gain(element: Element, before: Samples, after: Samples) -> float:
    """The gain that gives the wanted signal its power back."""
    if not element.linear and len(before) == len(after):
        from scipy.ndimage import maximum_filter1d

        # A limiter raises the tails and the gaps, which are no part of the time on.
        on = maximum_filter1d(np.abs(before), 9) > 0.1
        before, after = before[on], after[on]
    sent, left = (float(np.sum(np.abs(each) ** 2, dtype=float)) for each in (before, after))
    if not sent:
        return 1.0
    if not 1e-10 * sent < left < math.inf:  # below this, rounding is all that is left
        raise InputError(f"no finite signal passes the {element.kind} element")
    return math.sqrt(sent / left)
