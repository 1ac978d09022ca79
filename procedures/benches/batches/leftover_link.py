"""Refusing a `[link]` that does not describe the DUT's own signal."""

from __future__ import annotations

import numpy as np

from dsp.errors import InputError
from dsp.link import Link
from dsp.units import format_quantity
from procedures.benches.batches.signals import OwnSamples
from procedures.notebook import Notebook

SAME_RATE = 1e-3
_MOST_POWER = 0.9  # the default link has all its power within its band
_MOST_WIDTH = 1.2  # of that band
_SPECTRUM_LINES = 1024
_ADVICE = "describe the DUT in [link], or keep only channel, noise, connection and carrier there"


def check_link(notebook: Notebook, link: Link, own: OwnSamples) -> None:
    """The link sets the theory, the SNR's bandwidth and more, so it must be the DUT's."""
    dut = notebook.dut
    assert dut
    if link.describes_signal and not _resumes_without_it(notebook):
        if dut.bit_rate and abs(dut.bit_rate / link.bit_rate - 1) > SAME_RATE:
            theirs, ours = (format_quantity(rate, "b/s") for rate in (dut.bit_rate, link.bit_rate))
            if link.code:
                raise InputError(
                    f"dut.bit_rate is {theirs}, but the link's information rate is {ours}; "
                    "with link.code, each bit_rate counts the bits before the code"
                )
            raise InputError(
                f"the [link] is a leftover: it is {link.scheme} at {ours}, but the DUT's bit rate "
                f"is {theirs}; {_ADVICE}"
            )
        if link.scheme == Link().scheme and not _fits_band(link, own):
            raise InputError(
                f"the [link] is a leftover: its scheme is the default, {link.scheme}, but the "
                f"DUT's signal is too wide for that; {_ADVICE}"
            )
    untracked = [element.kind for element in link.channel if not element.tracked]
    if untracked and dut.theory == "link" and not np.iscomplexobj(own.samples):
        raise InputError(
            f"dut.theory: the link cannot predict a {untracked[0]} element on the DUT's own real "
            'samples, whose carrier it does not know; set dut.theory = "none"'
        )


def _resumes_without_it(notebook: Notebook) -> bool:
    """A run that an earlier version began may go on if neither axis nor theory is the link's."""
    dut, rules = notebook.dut, notebook.measure
    assert dut
    uses_snr = rules.axis == "snr" or (dut.reference and dut.reference.axis == "snr")
    uses_bandwidth = uses_snr and not rules.noise_bandwidth
    began_unchecked = bool(notebook.rows) and not rules.sweep
    return began_unchecked and dut.theory != "link" and not uses_bandwidth


def _fits_band(link: Link, own: OwnSamples) -> bool:
    from scipy.signal import welch

    samples = own.on.without_gaps(own.samples)
    lines = min(_SPECTRUM_LINES, len(samples))
    frequencies, density = welch(
        samples, own.sample_rate, nperseg=lines, detrend=False, return_onesided=False
    )
    inside = np.abs(frequencies) <= _MOST_WIDTH * link.occupied_edge
    return bool(density[inside].sum() >= _MOST_POWER * density.sum())
