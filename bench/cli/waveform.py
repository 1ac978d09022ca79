"""Export the link's waveform and its bits, for a generator or for another modem."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from bench.cli.options import BenchFile, Force, Format, OutputFormat, Overrides, Seed
from bench.cli.output import new_file, note, print_facts
from bench.config import load_config
from dsp.arrays import Bits, Samples
from dsp.bits import find_pattern, prbs
from dsp.errors import InputError
from dsp.link import MOST_POINTS, Link, build_waveform, code_name, emulated_elements, equalise_hold
from dsp.modems import link_burst, modem_of
from dsp.units import format_quantity, parse_quantity
from instruments.files.samples.export import (
    WV,
    BitFormat,
    files_of,
    raw_format,
    write_bits,
    write_recording,
)

Out = Annotated[
    Path,
    Option(
        "--out",
        metavar="FILE",
        help="Ends in .sigmf-meta, .sigmf, .csv, .wav, .wv, .s16, .f32, .ci16 or .cf32.",
    ),
]
Held = Annotated[
    bool, Option("--held", help="Apply x/sin x, for a generator that holds each sample.")
]
BitsFile = Annotated[
    Path | None, Option("--bits", metavar="FILE", help="Also write the bits sent.")
]
Data = Annotated[
    BitFormat | None,
    Option("--data", help="The form of --bits: text in a .txt or .csv file, else one bit a byte."),
]
SampleRate = Annotated[
    str | None, Option("--sample-rate", metavar="HZ", help="Write one burst, at this rate.")
]
BitCount = Annotated[
    int | None,
    Option("--bit-count", metavar="N", min=1, help="The burst's length; by default one period."),
]
RawFormat = Annotated[
    str | None,
    Option(
        "--sample-format",
        metavar="s16|f32|ci16|cf32",
        help="The raw format, if the name does not say.",
    ),
]
Snr = Annotated[
    str | None,
    Option("--snr", metavar="DB", help="Add Gaussian noise, counted in the Nyquist bandwidth."),
]
EbN0 = Annotated[
    str | None, Option("--ebn0", metavar="DB", help="Add Gaussian noise at this Eb/N0.")
]
Rms = Annotated[
    float | None,
    Option("--rms", metavar="LEVEL", help="The signal's level; by default the file peaks at 1."),
]


@dataclass(frozen=True)
class _Signal:
    samples: Samples
    sample_rate: float
    bits: Bits
    symbols: int
    carrier: float
    power: float  # of the wanted signal while it is on, before any fading
    on: slice | None = None  # of a burst


def command(
    out: Out,
    held: Held = False,
    bench: BenchFile = None,
    overrides: Overrides = None,
    force: Force = False,
    format: OutputFormat = Format.table,
    bits: BitsFile = None,
    data: Data = None,
    sample_rate: SampleRate = None,
    bit_count: BitCount = None,
    sample_format: RawFormat = None,
    snr: Snr = None,
    ebn0: EbN0 = None,
    rms: Rms = None,
    seed: Seed = None,
) -> None:
    """Export the link's waveform as SigMF, CSV, WAV, R&S .wv or raw samples, with bits and noise.

    The waveform repeats without a seam; with --sample-rate it is one burst. A quadrature scheme
    rides its IF carrier; --set link.connection=iq, .wv or a complex raw format gives I and Q.
    """
    config = load_config(bench, overrides, seed=seed)
    config.require_link()
    link, rng = config.link, np.random.default_rng(config.bench.seed)
    is_wv = out.suffix.lower() == WV
    is_complex = _is_complex(link, raw_format(out, sample_format)) or is_wv
    ebn0_db = _ebn0(link, snr, ebn0)
    if data and not bits:
        raise InputError("--data gives the form of the bits' file; name one with --bits")
    if bit_count and not sample_rate:
        raise InputError("--bit-count is the length of a burst; give --sample-rate too")
    if rms is not None and not 1e-9 <= rms <= 1e9:
        raise InputError(f"--rms should lie between 1e-9 and 1e9, not {rms:g}")
    files = [*files_of(out, sample_format), *([bits] if bits else [])]
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("--bits and --out name the same file")
    for file in files:
        new_file(file, force)

    if sample_rate:
        signal = _burst(
            link, _quantity("--sample-rate", sample_rate, "Hz"), bit_count, is_complex, rng
        )
    else:
        signal = _seamless(link, is_complex)
    samples = signal.samples
    if ebn0_db is not None:
        density = signal.power / link.bit_rate / 10 ** (ebn0_db / 10)
        rails = rng.normal(
            0, math.sqrt(density * signal.sample_rate / 2), (len(samples), 1 + is_complex)
        )
        samples = samples + rails.view(complex if is_complex else float).ravel()
    if held:
        samples = equalise_hold(samples)
    peak = float(max(np.abs(samples.real).max(), np.abs(samples.imag).max()))
    if is_wv:  # a generator limits the vector, not each rail
        peak = float(np.abs(samples).max())
    full_scale = math.sqrt(signal.power) / rms if rms else peak
    signal = replace(signal, samples=samples / full_scale, power=signal.power / full_scale**2)

    write_recording(
        signal.samples,
        signal.sample_rate,
        out,
        description=_description(link, signal, ebn0_db, held),
        overwrite=force,
        sample_format=sample_format,
        rms=math.sqrt(_mean_square(signal.samples[signal.on])) if signal.on else None,
    )
    if bits:
        write_bits(signal.bits, bits, data, overwrite=force)
    facts = {"files": [str(file) for file in files]} | _facts(link, signal)
    if ebn0_db is not None:
        snr_db = ebn0_db + link.snr_over_ebn0_db
        facts |= {"snr_db": snr_db, "ebn0_db": ebn0_db, "seed": config.bench.seed}
    print_facts(facts, format)


def _quantity(flag: str, text: str, unit: str) -> float:
    try:
        return parse_quantity(text, unit)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _is_complex(link: Link, raw: str | None) -> bool:
    quadrature = link.connection != "if"
    if raw and quadrature and not raw.startswith("c"):
        raise InputError(
            f'{raw} is real, and link.connection is "{link.connection}"; use ci16 or cf32'
        )
    return raw.startswith("c") if raw else quadrature


def _ebn0(link: Link, snr: str | None, ebn0: str | None) -> float | None:
    if snr is not None and ebn0 is not None:
        raise InputError("give --snr or --ebn0, not both")
    flag, text = ("--ebn0", ebn0) if snr is None else ("--snr", snr)
    if text is None:
        return None
    if link.noise.kind != "gaussian":
        raise InputError(f"{flag} adds Gaussian noise only, and link.noise is {link.noise.kind}")
    if abs(value := _quantity(flag, text, "dB")) > 200:
        raise InputError(f"{flag} should lie within ±200 dB, not {value:g}")
    return value if snr is None else value - link.snr_over_ebn0_db


def _seamless(link: Link, is_complex: bool) -> _Signal:
    if is_complex and link.modulation.on_carrier and link.connection == "if":
        link = link.replace(connection="iq")
    waveform = build_waveform(link, held=False)
    if left_out := [each.kind for each in link.channel[emulated_elements(link) :]]:
        note(f"A repeating waveform leaves out these channel elements: {', '.join(left_out)}.")
    clean = build_waveform(link.replace(channel=[]), held=False) if link.channel else waveform
    power = _mean_square(clean.samples) * (waveform.signal_rms / clean.signal_rms) ** 2
    samples = waveform.samples.astype(complex if is_complex else float)
    loop = waveform.loop
    carrier = 0.0 if is_complex else loop.carrier
    return _Signal(samples, waveform.sample_rate, loop.bits, len(loop.symbols), carrier, power)


def _burst(
    link: Link, sample_rate: float, count: int | None, is_complex: bool, rng: np.random.Generator
) -> _Signal:
    count = count or find_pattern(link.pattern).period
    count += -count % modem_of(link).block_bits
    if count / link.bit_rate * sample_rate > MOST_POINTS:
        raise InputError(
            f"{count:,} bits at {format_quantity(sample_rate, 'Sa/s')} take over {MOST_POINTS:,} "
            "samples; lower --bit-count or --sample-rate"
        )
    bits = prbs(link.pattern, count)
    link = link.replace(channel=[each for each in link.channel if not each.external])
    burst = link_burst(link, bits, sample_rate, is_complex=is_complex)
    power = _mean_square(burst.samples[burst.on])
    if link.channel:
        burst = link_burst(link, bits, sample_rate, is_complex=is_complex, rng=rng)
    samples = burst.samples.astype(complex if is_complex else float)
    symbols = round((burst.on.stop - burst.on.start) / sample_rate * link.symbol_rate)
    return _Signal(samples, sample_rate, bits, symbols, burst.carrier, power, burst.on)


def _mean_square(samples: Samples) -> float:
    return float(np.mean(np.abs(samples) ** 2, dtype=float))


def _facts(link: Link, signal: _Signal) -> dict[str, Any]:
    facts = {
        "points": len(signal.samples),
        "complex": np.iscomplexobj(signal.samples),
        "sample_rate_hz": signal.sample_rate,
        "carrier_hz": signal.carrier or None,
        "symbols": signal.symbols,
        "bits": len(signal.bits),
        "seconds": len(signal.samples) / signal.sample_rate,
        "signal_rms": math.sqrt(signal.power),
    }
    return facts | ({"start_sample": signal.on.start} if signal.on else {})


def _description(link: Link, signal: _Signal, ebn0_db: float | None, held: bool) -> str:
    return (
        f"A {'burst' if signal.on else 'seamless waveform'} of {link.pattern} in {link.scheme} at "
        + format_quantity(link.symbol_rate, "Bd")
        + (f", with {code_name(link.code)}" if link.code else "")
        + (f", on a carrier of {signal.carrier:.12g} Hz" if signal.carrier else "")
        + (f", in Gaussian noise at an Eb/N0 of {ebn0_db:g} dB" if ebn0_db is not None else "")
        + (", with x/sin x" if held else "")
    )
