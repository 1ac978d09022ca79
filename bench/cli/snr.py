"""Estimate a measured signal's SNR, gain and delay against its reference."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bench.cli import file_options as files
from bench.cli.options import BenchFile, Format, OutputFormat, Overrides
from bench.cli.output import print_facts, warn
from dsp.errors import InputError
from dsp.estimation import SnrEstimate, estimate_snr
from dsp.units import parse_quantity
from instruments.files.readers.recordings import open_recording

if TYPE_CHECKING:
    from dsp.arrays import Samples
    from dsp.link import Link
    from instruments.files.samples.recording import Recording

_MOST_SAMPLES = 1 << 22
_LIKELY_CLOCK_PPM = 50_000


@files.file_options(files.RECORDING)
def command(
    reference: Annotated[str, Argument(help="What was sent: SigMF, WAV, .mat, a scope's CSV...")],
    measured: Annotated[str, Argument(help="What was received.")],
    bandpass: Annotated[
        bool, Option("--bandpass", help="Fit the carrier's phase apart from the envelope's delay.")
    ] = False,
    window: Annotated[
        str | None, Option(metavar="NAME", help="Weight the samples: hann, hamming, blackman, ...")
    ] = None,
    remove_dc: Annotated[
        bool, Option("--remove-dc", help="Do not count a dc offset as noise.")
    ] = False,
    confidence: Annotated[
        float, Option(metavar="P", help="The confidence level of the intervals.")
    ] = 0.95,
    noise_bandwidth: Annotated[
        str | None,
        Option(metavar="HZ", help="The measurement's noise bandwidth, to estimate the link's BER."),
    ] = None,
    reference_channel: Annotated[
        str | None, Option(metavar="NAME", help="The reference's channel, if not --channel.")
    ] = None,
    bench: BenchFile = None,
    overrides: Overrides = None,
    format: OutputFormat = Format.table,
    *,
    flags: files.FileFlags,
) -> None:
    if (bench or overrides) and noise_bandwidth is None:
        raise InputError("the link matters only for an error rate; add --noise-bandwidth")
    own_channel = {"channel": reference_channel} if reference_channel else {}
    sent = open_recording(reference, **flags | own_channel)
    heard = open_recording(measured, **flags)
    rate = heard.sample_rate or sent.sample_rate
    ratio = rate / sent.sample_rate if rate and sent.sample_rate else 1.0
    found = estimate_snr(
        _samples(sent, _MOST_SAMPLES / max(ratio, 1)),
        _samples(heard, _MOST_SAMPLES),
        bandpass=bandpass,
        window=window,
        remove_dc=remove_dc,
        rate_ratio=1.0 if abs(ratio - 1) < 1e-9 else ratio,
        confidence=confidence,
    )
    for warning in found.warnings:
        warn(warning)
    if abs(found.clock_offset_ppm or 0) > _LIKELY_CLOCK_PPM:
        warn(
            f"a clock offset of {found.clock_offset_ppm:,.0f} ppm is no likely fit; check the "
            "sample rates, and that both files hold the same signal (`bench inspect` shows them)"
        )
    facts = _facts(found, rate, carrier=bandpass or heard.is_complex)
    if noise_bandwidth is not None:
        from bench.config import load_config

        config = load_config(bench, overrides)
        config.require_link()
        facts |= _error_rate(config.link, found, noise_bandwidth)
    print_facts(facts, format)


def _samples(recording: Recording, most: float) -> Samples:
    if recording.count <= most:
        return recording.samples()
    warn(f"{recording.source} is long; its first {int(most):,} samples are used")
    return recording.read(0, int(most))


def _facts(found: SnrEstimate, sample_rate: float | None, carrier: bool) -> dict[str, Any]:
    facts = {
        "snr_db": found.snr_db,
        "snr_low_db": found.interval_db[0],
        "snr_high_db": found.interval_db[1],
        "gain": found.gain,
        "delay_samples": found.delay_samples,
        "delay_s": found.delay_samples / sample_rate if sample_rate else None,
        "phase_deg": found.phase_deg,
        "phase_delay_samples": found.phase_delay_samples,
        "clock_offset_ppm": found.clock_offset_ppm,
        "carrier_offset_cycles_per_sample": found.carrier_offset if carrier else None,
        "carrier_offset_hz": found.carrier_offset * sample_rate
        if carrier and sample_rate
        else None,
        "signal_power": found.signal_power,
        "mean_square_error": found.mean_square_error,
        "samples": found.samples,
        "stationary": found.stationary,
        "gaussian": found.normality.gaussian,
    }
    return {name: value for name, value in facts.items() if value is not None}


def _error_rate(link: Link, found: SnrEstimate, noise_bandwidth: str) -> dict[str, Any]:
    from dsp.estimation import estimate_error_rate

    try:
        rate = estimate_error_rate(link, found, parse_quantity(noise_bandwidth, "Hz"))
    except InputError as error:
        raise InputError(f"--noise-bandwidth: {error}") from None
    if not rate.gaussian and link.noise.kind == "gaussian":
        warn("the noise is not Gaussian, so the estimated BER may be far out")
    return {
        "scheme": link.scheme,
        "link_snr_db": rate.snr_db,
        "ber_estimated": rate.ber,
        "ber_low": rate.ber_low,
        "ber_high": rate.ber_high,
    }
