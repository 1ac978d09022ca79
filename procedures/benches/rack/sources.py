"""Playing a link's waveform, and silencing one source without disturbing the other."""

from __future__ import annotations

import math

from dsp.link import Link, Waveform, build_waveform, faster_loop, interpolated, pattern_spectrum
from instruments.errors import LinkLostError
from instruments.roles import Generator, Source
from procedures.benches.rack.aliasing import Sampling
from procedures.benches.rack.readings import reading_band
from procedures.notebook import Notebook

SIGNAL_VPP = 0.5  # unless measure.level says otherwise
_MILLIWATT = 0.05  # V² in 50 ohm
CLEAR = 4.0  # a level this many times the least is well clear of a muted output


def play(
    notebook: Notebook, link: Link, generator: Generator, sampling: Sampling | None = None
) -> tuple[Waveform, float]:
    """Upload the link's waveform and switch it on. Gives the waveform and its level in Vpp."""
    waveform = upload(link, generator, sampling)
    vpp = generator.set_level(notebook.measure.level or within(generator, SIGNAL_VPP))
    generator.output(True)
    return waveform, vpp


def upload(link: Link, generator: Generator, sampling: Sampling | None = None) -> Waveform:
    """Load the waveform with the output off. For a digitizer it has more samples a symbol."""
    points, rate = generator.limits.max_points, generator.limits.max_sample_rate
    rates = sampling.taken_rates() if sampling else []
    waveform = build_waveform(link, max_points=points, max_sample_rate=rate, held=not rates)
    if sampling and rates:
        loop = faster_loop(waveform.loop, rates, sampling.harmless_images, points, rate)
        waveform = interpolated(waveform, loop)
    generator.output(False)
    generator.load(waveform.samples, waveform.sample_rate)
    return waveform


def state_level(notebook: Notebook, waveform: Waveform, vpp: float) -> None:
    """The signal's power at the DUT's input, if `[cabling]` says what is lost on the way."""
    if notebook.cabling.is_given:
        lines = pattern_spectrum(waveform.loop.link)
        low, high = reading_band(waveform.loop)
        inside = (low <= lines.frequency) & (lines.frequency <= high)
        loss_db = notebook.cabling.mean_loss_db(lines.frequency[inside], lines.power[inside])
        sent_dbm = 10 * math.log10((vpp / 2 * waveform.signal_rms) ** 2 / _MILLIWATT)
        note = f"at the DUT's input: the generator's setting, less {loss_db:.2f} dB of cabling"
        notebook.result("signal_dbm", sent_dbm - loss_db, "dBm", note=note)


def confirm_on(**sources: Source | None) -> None:
    """Ask each source, by its role, whether it still plays."""
    for role, source in sources.items():
        if source and not source.is_on():
            raise LinkLostError(f"the {role}'s output went off during a point")


def within(source: Source, vpp: float) -> float:
    limits = source.limits
    return min(max(vpp, limits.min_vpp), limits.max_vpp)


class Fader:
    """A source that is muted by turning it down to `least_vpp`.

    An output that is switched off is an open circuit. It reflects into the combiner, and moves
    the other source's level by up to 1 dB behind a 6 dB pad.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.least_vpp = source.limits.min_vpp or 1e-6 * source.limits.max_vpp

    def set(self, vpp: float | None) -> float:
        """Play at the nearest level, or mute for None. Gives the level taken."""
        taken = self.source.set_level(within(self.source, max(vpp or 0.0, self.least_vpp)))
        self.source.output(True)
        return taken

    def share_above_muted(self, vpp: float) -> float:
        """The part of the power at this level that a muted output does not give."""
        return 1 - (self.least_vpp / vpp) ** 2
