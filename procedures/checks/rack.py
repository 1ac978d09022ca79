"""The self-test of a rack. A fault is judged by what it would cost a DUT at the target BER."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from dsp.errors import InputError
from dsp.noise import clipping_gain_db
from dsp.rates import required_snr
from dsp.units import format_quantity
from instruments.derived.periodogram import Periodogram
from instruments.derived.ranging import RangedDigitizer
from instruments.roles import Analyzer, Digitizer, Generator, NoiseSource
from procedures.benches.rack.aliasing import Sampling
from procedures.benches.rack.calibration import Stimulus
from procedures.benches.rack.observing import ADVICE, Observer, beyond_the_model
from procedures.benches.rack.sources import SIGNAL_VPP, within
from procedures.charts.spectra import frequency_unit
from procedures.checks.tones import Tones
from procedures.judging.residuals import Check, Finding, Residual, noise_cost_db
from procedures.notebook import Chart, Notebook, Series

CheckName = Literal[
    "coupling", "flatness", "power_sum", "linearity", "crest_factor", "seam", "aliasing", "images"
]

_USUAL_TARGET, _USUAL_SNR_DB, _CURVE_SPAN_DB = 1e-5, 20.0, 8.0
_MOST_COST_DB, _MOST_SPLATTER_DB = 0.1, -36.0
_NOISE_POINTS, _SYMBOLS = 1_000_000, 1 << 14
_NO_DIGITIZER = "it takes a digitizer"


class RackChecks:
    """Each check sets all that it needs. It gives a finding, or why it cannot be made."""

    def __init__(
        self,
        notebook: Notebook,
        generator: Generator,
        noise_source: NoiseSource,
        analyzer: Analyzer,
        digitizer: Digitizer | None,
    ) -> None:
        self._notebook, self._digitizer = notebook, digitizer
        self._generator, self._noise_source, self._analyzer = generator, noise_source, analyzer
        self._link = notebook.link.replace(noise={"kind": "gaussian"})
        is_frames = bool(notebook.dut and notebook.dut.counts_frames)
        self._ber = _USUAL_TARGET if is_frames else notebook.limits.target or _USUAL_TARGET
        snr_db = required_snr(self._link, self._ber)
        self._snr_db = snr_db if math.isfinite(snr_db) else _USUAL_SNR_DB
        self._at = f"at a BER of {self._ber:g}"

    def by_name(self) -> dict[CheckName, Callable[[], Finding | str]]:
        """In an order in which the tones and each calibration are set up once."""
        return {
            "coupling": self.coupling,
            "seam": self.seam,
            "flatness": self.flatness,
            "power_sum": self.power_sum,
            "linearity": self.linearity,
            "crest_factor": self.crest_factor,
            "aliasing": self.aliasing,
            "images": self.images,
        }

    def coupling(self) -> Finding:
        tones, ports = self._tones, {"analyzer": self._analyzer}
        if isinstance(self._analyzer, Periodogram):
            ports = {"digitizer": self._analyzer}
        elif self._digitizer:
            ports["digitizer"] = Periodogram(RangedDigitizer(self._digitizer))
            Sampling(self._link, ports["digitizer"])
        droops = {name: tones.droop_db(port) for name, port in ports.items()}
        port = max(droops, key=droops.__getitem__)
        cost_db = noise_cost_db(tones.distortion(tones.corner(droops[port])), self._snr_db)
        low, high = (format_quantity(float(f"{f:.2g}"), "Hz") for f in (tones.low, tones.high))
        fault = (
            f"{low} reaches the {port} {droops[port]:.1f} dB weaker than {high}. Use dc coupling "
            f"on the {port}, remove any dc block or transformer before it, or move the signal up "
            "with link.carrier"
        )
        note = f"what the droop towards dc would cost a DUT {self._at}"
        return Finding(Check(Residual(cost_db), _MOST_COST_DB, fault), note, is_term=True)

    def seam(self) -> Finding:
        splatter_db = self._tones.seam_db(self._analyzer)
        fault = (
            "the waveform does not join up where it repeats, which makes errors at any SNR. Switch "
            "off the generator's burst, gating and any padding or resampling of the waveform"
        )
        check = Check(Residual(splatter_db), _MOST_SPLATTER_DB, fault)
        return Finding(check, "the splatter from a repeating tone, over the tone", is_level=True)

    def flatness(self) -> Finding:
        found = self._stimulus.flatness()
        unit, scale = frequency_unit(found.frequency[-1])
        self._notebook.save("flatness", frequency=found.frequency / scale, level_db=found.level_db)
        series = [Series("frequency", "level_db", "measured", "flatness")]
        reach = max(1.5, 1.1 * float(np.abs(found.level_db).max()))
        labels = "The noise across the band", f"frequency ({unit})", "over its mean (dB)"
        self._notebook.chart("flatness", Chart(*labels, series, y_range=(-reach, reach)))
        return Finding(found.check, "the noise under the signal, against its mean in the band")

    def power_sum(self) -> Finding:
        return Finding(self._stimulus.check_sum(), "signal and noise together, against their sum")

    def linearity(self) -> Finding | str:
        check = self._stimulus.check_step()
        if math.isinf(check.residual.deviation_db):
            return "the signal is too weak to be stepped down; raise measure.level"
        return Finding(check, "the analyzer's error over a step of 20 dB")

    def crest_factor(self) -> Finding | str:
        if not self._digitizer:
            return _NO_DIGITIZER
        stimulus, digitizer = self._stimulus, RangedDigitizer(self._digitizer)
        stimulus.play_noise_alone()
        rate = 2 * stimulus.noise_width * stimulus.band[1]  # so that each sample is a fresh one
        digitizer.fit_range(rate)
        capture = digitizer.unclipped(_NOISE_POINTS, rate)
        volts = capture.volts - capture.volts.mean()
        if capture.clipped or not volts.any():
            return ADVICE["clipped"] if capture.clipped else "the digitizer sees no noise"
        crest = float(np.abs(volts).max() / volts.std())
        gain_db = clipping_gain_db(crest, rate / self._link.pulse_rate, self._ber)
        fault = (
            f"the noise is clipped at {crest:.1f} times its rms, which flatters a DUT {self._at}. "
            "Lower measure.level if an amplifier clips it, or use a source with higher peaks"
        )
        note = f"what peaks of {crest:.1f} times the rms would give a DUT {self._at}"
        return Finding(Check(Residual(gain_db), _MOST_COST_DB, fault), note, is_term=True)

    def aliasing(self) -> Finding | str:
        if isinstance(sampled := self._sampled, str):
            return sampled
        check = sampled.check_folding()
        if math.isinf(check.residual.deviation_db):
            return ADVICE["clipped"]
        if check.fails and sampled.sampling.is_shared:
            note = "it cancels for the software receiver; any other DUT needs a low-pass filter"
            return Finding(check._replace(limit_db=math.inf), note)
        return Finding(check, "noise that the digitizer folds into the band")

    def images(self) -> Finding | str:
        if isinstance(sampled := self._sampled, str):
            return sampled
        if reason := beyond_the_model(self._link.uncoded):
            return reason
        sampled.play_signal_alone()
        if isinstance(seen := self._observer.observe(_SYMBOLS), str):
            return Finding(Check(Residual(math.inf), _MOST_COST_DB, ADVICE[seen]), "")
        stray, wanted = seen.model.noise(), seen.model.outputs(seen.model.sent)
        ratio = float(np.mean(np.abs(stray) ** 2) / np.mean(np.abs(wanted) ** 2))
        corner = format_quantity(float(f"{2 * sampled.band[1]:.2g}"), "Hz")
        fault = (
            f"the digitizer adds folded images or noise {-10 * math.log10(ratio):.0f} dB below the "
            f"signal. Put a low-pass filter of about {corner} before it, or choose a shorter "
            "link.pattern, which the generator can play faster"
        )
        check = Check(Residual(noise_cost_db(ratio, self._snr_db)), _MOST_COST_DB, fault)
        return Finding(check, f"what the digitizer adds to the signal would cost {self._at}")

    @cached_property
    def _tones(self) -> Tones:
        self._noise_source.output(False)
        Sampling(self._link, self._analyzer)
        vpp = self._notebook.measure.level or within(self._generator, SIGNAL_VPP)
        return Tones(self._link, self._generator, vpp)

    @cached_property
    def _stimulus(self) -> Stimulus:
        return self._calibrated(None)

    @cached_property
    def _sampled(self) -> Stimulus | str:
        """As the software receiver would have it."""
        if not self._digitizer:
            return _NO_DIGITIZER
        try:
            self._observer = Observer(self._link, self._digitizer)
        except InputError as error:
            return str(error)
        return self._calibrated(self._observer)

    def _calibrated(self, receiver: Observer | None) -> Stimulus:
        roles = self._generator, self._noise_source, self._analyzer
        lowest_db = self._snr_db - _CURVE_SPAN_DB
        return Stimulus(self._notebook, self._link, *roles, lowest_db, receiver, checked=False)
