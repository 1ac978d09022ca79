"""Signal and noise on the cable, at an SNR that is set from the analyzer's readings."""

from __future__ import annotations

import math
from dataclasses import dataclass

from dsp.errors import InputError
from dsp.link import Link, pattern_spectrum
from dsp.units import format_quantity
from instruments.errors import InstrumentError, InvalidReadingError, LinkLostError
from instruments.roles import Analyzer, Generator, NoiseSource
from procedures.benches.rack.aliasing import Sampling
from procedures.benches.rack.flatness import Flatness, measure_flatness
from procedures.benches.rack.readings import Power, PowerMeter, reading_band
from procedures.benches.rack.sources import CLEAR, Fader, confirm_on, play, state_level, within
from procedures.judging.residuals import LINEARITY_SPAN_DB, Check, Residual, keep_residuals, require
from procedures.notebook import Notebook

_TRIAL_NOISE_VPP = 0.2
_SIGNAL_PRECISION_DB, _NOISE_PRECISION_DB = 0.01, 0.015
_CLOSE_DB, _MOST_TRIMS = 0.05, 3
_HEADROOM = 1.12  # 1 dB, for trimming
_WIDTHS = (4.0, 2.0, 1.0)  # of the noise, in bands: its corner and its clipped peaks then vanish
_CHECK_READINGS = 8
_MOST_SUM_ERROR_DB, _MOST_STEP_ERROR_DB, _MOST_FOLDED_DB = 0.1, 0.3, 0.1
_LEAST_SPAN_DB = 6.0


@dataclass(frozen=True)
class Snr:
    """A measured SNR, the standard error of its noise reading, and what a reader should know."""

    db: float
    deviation_db: float = 0.0
    note: str = ""


class Stimulus:
    """A link's signal and noise, calibrated. Each is read with the other muted, less the floor.

    Unless `measure.level` fixes it, the signal is lowered until the noise source can reach
    `lowest_snr_db`. `common_db` is the standard error of its reading, which every SNR shares.
    `receiver` is named if it may work from a digitizer's captures.
    """

    def __init__(
        self,
        notebook: Notebook,
        link: Link,
        generator: Generator,
        noise_source: NoiseSource,
        analyzer: Analyzer,
        lowest_snr_db: float,
        receiver: object = None,
        *,
        checked: bool = True,
    ) -> None:
        self.link, self.generator, self.noise_source = link, generator, noise_source
        self._notebook, self._analyzer, self._lowest_db = notebook, analyzer, lowest_snr_db
        self._signal, self._noise = Fader(generator), Fader(noise_source)
        self.sampling = Sampling(link, analyzer, receiver)
        self._widths = _WIDTHS[1:] if self.sampling.receiver else _WIDTHS
        self._folded: Check | None = None
        noise_source.output(False)
        self.waveform, self.signal_vpp = play(notebook, link, generator, self.sampling)
        self._refuse_faint_level()
        self.band = low, high = reading_band(self.waveform.loop)
        self._signal_meter, self._noise_meter = (PowerMeter(analyzer, self.band) for _ in "sn")
        # What the analyzer reads, over the power that the SNR is defined by.
        self._signal_share = pattern_spectrum(link).power_in(low, high)
        self._noise_share = (high - low) / link.nyquist_bandwidth * self._start_noise()

        self._set_levels(None, None)
        self._floor_mw = 10 ** (self._noise_meter.once() / 10)
        self._noise_on = True
        self._read_noise(max(_TRIAL_NOISE_VPP, CLEAR * self._noise.least_vpp))
        self._read_signal()
        self._make_room()
        if checked:
            state_level(notebook, self.waveform, self.signal_vpp)
            self._check()
        self.play_signal_alone()

    def is_noiseless_at(self, snr_db: float) -> bool:
        """Whether this SNR takes less noise than the source can be set to."""
        return self._vpp_for(snr_db) * _HEADROOM < self.noise_source.limits.min_vpp

    def can_reach(self, snr_db: float) -> bool:
        """Whether the noise source is strong enough for this SNR."""
        return self._vpp_for(snr_db) <= _HEADROOM**0.5 * self.noise_source.limits.max_vpp

    def set_snr(self, snr_db: float) -> Snr:
        """Trim the noise until it reads right, and leave both outputs on.

        Noise too weak to be read is left to its setting; noise too weak to be set is switched off.
        """
        source, vpp = self.noise_source, self._vpp_for(snr_db)
        self._noise_on, self._unread_vpp = not self.is_noiseless_at(snr_db), None
        if not self._noise_on:
            return self.read_snr()
        is_faint = self._noise_share * self._signal_mw * 10 ** (-snr_db / 10) < self._floor_mw
        if is_faint or vpp < CLEAR * self._noise.least_vpp:
            self._unread_vpp = source.set_level(within(source, vpp))
        for trim in range(0 if self._unread_vpp else _MOST_TRIMS):
            taken = source.set_level(within(source, self._vpp_for(snr_db)))
            if trim and taken == self._noise_vpp:  # no finer step
                break
            self._read_noise(taken)
            if abs(self._snr.db - snr_db) <= max(_CLOSE_DB, 3 * self._snr.deviation_db):
                break
        return self._play_both()

    def read_snr(self) -> Snr:
        """Read signal and noise again as they stand, and leave them so."""
        self._read_signal()
        if self._noise_on and not self._unread_vpp:
            self._read_noise(self._noise_vpp)
        return self._play_both()

    def room_db(self, snr_db: float) -> tuple[float, float]:
        """How far signal and noise can fall and rise together, and still be set and read."""
        signal_vpp, noise_vpp = self.signal_vpp, self._vpp_for(snr_db)
        weaker_mw = self._signal_mw * min(
            self._signal_share, self._noise_share / 10 ** (snr_db / 10)
        )
        least = max(
            self._signal.least_vpp / signal_vpp,
            self._noise.least_vpp / noise_vpp,
            math.sqrt(self._floor_mw / weaker_mw),
        )
        most = min(
            self.generator.limits.max_vpp / signal_vpp,
            self.noise_source.limits.max_vpp / (_HEADROOM * noise_vpp),
        )
        return 20 * math.log10(CLEAR * least), 20 * math.log10(most)

    def move_signal(self, vpp: float) -> None:
        """Play the signal at another level. The next SNR takes the noise along."""
        self.signal_vpp = self._signal.set(vpp)
        self._read_signal()

    def play_signal_alone(self) -> None:
        self.noise_source.output(False)
        self._signal.set(self.signal_vpp)

    def mute_signal(self) -> None:
        """Leave the noise alone on the cable, at the level that it has beside the signal."""
        self._signal.set(None)

    def confirm(self) -> None:
        """Make sure that what was set still plays. Nothing else is said to a source in a count."""
        noise_source = self.noise_source if self._noise_on else None
        confirm_on(generator=self.generator, noise_source=noise_source)
        if self.sampling.receiver:
            keep_residuals(self._notebook, images=self.sampling.images(self.waveform.loop))
        if (folded := self._folded) and not self.sampling.is_shared:
            self._folded = None  # the digitizer has changed its rate, so folding no longer cancels
            keep_residuals(self._notebook, folding=require(lambda: folded).uncertainty_db)

    # The checks

    def check_sum(self) -> Check:
        """Signal and noise, made equally strong, must read as much together as apart."""
        noise_vpp = self._checking_vpp
        noise = self._read(None, noise_vpp, "noise", _CHECK_READINGS)
        equal = self.signal_vpp * math.sqrt(noise.mw / (self._signal_mw * self._signal_share))
        vpp = min(max(equal, CLEAR * self._signal.least_vpp), self.signal_vpp)
        both = self._read(vpp, noise_vpp, "noise", _CHECK_READINGS)
        again = self._read(None, noise_vpp, "noise", _CHECK_READINGS)  # so that drift cancels
        signal = self._read(vpp, None, "signal", _CHECK_READINGS)
        parts = [signal, *(each._replace(mw=each.mw / 2) for each in (noise, again))]
        apart = sum(part.mw for part in parts)
        deviations = [part.deviation_db * part.mw / apart for part in parts]
        error = Residual(
            10 * math.log10(both.mw / apart), math.hypot(both.deviation_db, *deviations)
        )
        fault = (
            f"signal and noise do not add. Together they read {error.db:+.2f} dB from the sum of "
            "their powers. The analyzer may be overloaded, or not be averaging power: give it more "
            "attenuation, or lower measure.level. Or the sources load each other: put a pad of "
            "10 dB or more behind each"
        )
        return Check(error, _MOST_SUM_ERROR_DB, fault)

    def check_step(self) -> Check:
        """The analyzer must follow a step in the signal's setting. It is NaN with no room."""
        least = CLEAR * self._signal.least_vpp
        clear = self.signal_vpp * math.sqrt(CLEAR**2 * self._floor_mw / self._signal_mw)
        lower = max(self.signal_vpp * 10 ** (-LINEARITY_SPAN_DB / 20), least, clear)
        if 20 * math.log10(self.signal_vpp / lower) < _LEAST_SPAN_DB:
            return Check(Residual(0.0, math.inf), _MOST_STEP_ERROR_DB, "")
        lower = self._signal.set(lower)
        span_db = 20 * math.log10(self.signal_vpp / lower)
        weak = self._read(lower, None, "signal", _CHECK_READINGS)
        weak_mw = weak.mw / self._signal.share_above_muted(lower) / self._signal_share
        read_db = 10 * math.log10(self._signal_mw / weak_mw)
        scale = LINEARITY_SPAN_DB / span_db
        error = Residual(
            (read_db - span_db) * scale, math.hypot(weak.deviation_db, self.common_db) * scale
        )
        fault = (
            f"the analyzer is not linear. A step of {span_db:.2f} dB in the generator's level "
            f"reads as {read_db:.2f} dB. Give the analyzer more attenuation, or lower "
            "measure.level; if that does not help, have both instruments calibrated"
        )
        return Check(error, _MOST_STEP_ERROR_DB, fault)

    def check_folding(self) -> Check:
        """Noise from beyond half the digitizer's rate must not land in the band."""
        self.play_noise_alone()
        error = self.sampling.folded_noise(self.band)
        corner = format_quantity(float(f"{2 * self.band[1]:.2g}"), "Hz")
        fault = (
            f"the digitizer folds noise into the band, at least {error.db:.2f} dB of it (aliasing)."
            f" Put a low-pass filter of about {corner} before the digitizer or behind the noise "
            "source, or use a narrower source"
        )
        return Check(error, _MOST_FOLDED_DB, fault)

    def flatness(self) -> Flatness:
        self.play_noise_alone()
        self._flatness = measure_flatness(self._analyzer, self.link, self.band)
        return self._flatness

    def play_noise_alone(self) -> None:
        """For a look at its shape, which an open output does not change."""
        self.generator.output(False)
        self._noise.set(self._checking_vpp)

    def _check(self) -> None:
        sizes = {}
        if self.sampling.is_shared:
            self._folded = self.check_folding()
        elif self.sampling:
            sizes["folding"] = require(self.check_folding).uncertainty_db
        require(lambda: self.flatness().check)
        sizes["flatness"] = self._flatness.bias.uncertainty_db
        sizes["distortion"] = self._flatness.distortion
        sizes["sum"] = require(self.check_sum).uncertainty_db
        sizes["step"] = require(self.check_step).uncertainty_db
        keep_residuals(self._notebook, **sizes)

    @property
    def _checking_vpp(self) -> float:
        """The noise of the lowest SNR, or enough to stand clear of the floor."""
        snr_db = min(max(self._lowest_db, 0.0), LINEARITY_SPAN_DB)
        clear = self._noise_vpp * CLEAR * math.sqrt(self._floor_mw / self._noise_mw)
        return within(self.noise_source, max(self._vpp_for(snr_db), clear))

    # Levels and readings

    def _refuse_faint_level(self) -> None:
        if self._signal.share_above_muted(self.signal_vpp) < 0.5:
            least = format_quantity(CLEAR * self._signal.least_vpp, "V")
            raise InputError(
                "measure.level: the signal cannot be told from a muted generator; set "
                f"{least} or more, and put a pad behind the generator"
            )

    def _make_room(self) -> None:
        """Lower the signal, or else narrow the noise, until the lowest SNR can be reached."""
        shortfall = _HEADROOM * self._vpp_for(self._lowest_db) / self.noise_source.limits.max_vpp
        if shortfall > 1 and self._notebook.measure.level is None:
            least = min(CLEAR * self._signal.least_vpp, self.signal_vpp)
            self.signal_vpp = self._signal.set(max(self.signal_vpp / shortfall, least))
            self._read_signal()
        elif shortfall > 1 and self._widths == _WIDTHS:
            self._widths = _WIDTHS[1:]
            self._start_noise()
            self._read_noise(self._noise_vpp)

    def _start_noise(self) -> float:
        """Choose the noise. Gives its density in the band over that which the link counts."""
        if (kind := self.link.noise.kind) != "gaussian":
            raise InputError(
                f'link.noise: this procedure cannot play {kind} noise; set kind = "gaussian"'
            )
        top = max(self.waveform.loop.band[1], self.band[1])
        for width in self._widths:
            try:
                self.noise_source.gaussian(width * top)
                break
            except (InputError, InstrumentError) as error:  # the source may not reach so far
                if width == 1 or isinstance(error, LinkLostError | InvalidReadingError):
                    raise
        self.noise_width = width
        return 1.0

    @property
    def _snr(self) -> Snr:
        return Snr(10 * math.log10(self._signal_mw / self._noise_mw), self._noise_deviation_db)

    def _vpp_for(self, snr_db: float) -> float:
        return self._noise_vpp * 10 ** ((self._snr.db - snr_db) / 20)

    def _play_both(self) -> Snr:
        """Leave the sources as the present point needs them, and give its SNR."""
        self._signal.set(self.signal_vpp)
        if not self._noise_on:
            self.noise_source.output(False)
            floor_db = 10 * math.log10(self._signal_mw * self._noise_share / self._floor_mw)
            return Snr(floor_db, note="the noise is off, so the SNR is at least this")
        self._noise.set(self._unread_vpp or self._noise_vpp)
        if not self._unread_vpp:
            return self._snr
        lowered_db = 20 * math.log10(self._noise_vpp / self._unread_vpp)
        return Snr(self._snr.db + lowered_db, note="the noise is set, not read")

    def _read_signal(self) -> None:
        power, self.common_db = self._read(self.signal_vpp, None, "signal")
        share = self._signal_share * self._signal.share_above_muted(self.signal_vpp)
        self._signal_mw = power / share

    def _read_noise(self, vpp: float) -> None:
        self._noise_vpp, self._unread_vpp = self._noise.set(vpp), None
        power, self._noise_deviation_db = self._read(None, self._noise_vpp, "noise")
        self._noise_mw = power / self._noise_share / self._noise.share_above_muted(self._noise_vpp)

    def _read(
        self, signal_vpp: float | None, noise_vpp: float | None, what: str, most: int = 25
    ) -> Power:
        """The power above the floor, with the sources at these levels or muted."""
        self._set_levels(signal_vpp, noise_vpp)
        if what == "signal":
            total = self._signal_meter.read(_SIGNAL_PRECISION_DB, most)
        else:
            total = self._noise_meter.read(_NOISE_PRECISION_DB, most)
        if total.mw < 1.25 * self._floor_mw:
            low, high = (format_quantity(edge, "Hz") for edge in self.band)
            raise InstrumentError(
                f"the analyzer sees no {what} from {low} to {high}: it reads {total.dbm:.1f} dBm "
                f"with the {what} on, and {10 * math.log10(self._floor_mw):.1f} dBm with it off. "
                "Check the cables and the analyzer's coupling"
            )
        power = total.mw - self._floor_mw
        return Power(power, total.deviation_db * total.mw / power)

    def _set_levels(self, signal_vpp: float | None, noise_vpp: float | None) -> None:
        self._signal.set(signal_vpp)
        self._noise.set(noise_vpp)
