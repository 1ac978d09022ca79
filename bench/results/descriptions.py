"""A run's facts in words, the same in the terminal and in the report."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bench.results.value_formats import to_text
from dsp.link import code_name
from dsp.modulation import usual_name
from dsp.units import format_quantity
from procedures.results import REQUIRED, declared

if TYPE_CHECKING:
    from bench.results.record import Record, Result

_UNITS = {unit.lower(): unit for unit in ("dB", "dBm", "Hz", "s", "deg", "V")}
_UNITS |= {"dbuv": "dBµV", "percent": "%"}
_CAPITALS = ("BER", "FER", "SER", "SNR", "EVM", "APD", "INR", "SIR", "CNR", "ISI", "FM", "CW", "IQ")
_SPELLINGS = {word.lower(): word for word in _CAPITALS} | {"ebn0": "Eb/N0", "dut": "DUT"}
_NOISES = {"gaussian": "Gaussian", "class-a": "Class A", "class-b": "Class B"}
_NOISES |= {"recording": "recorded"}
WITHOUT_NOISE = ("sensitivity", "selectivity")  # the DUT's own noise limits these procedures
_MOST_LISTED = 24


def label(name: str, record: Record | None = None) -> str:
    """A result's name in words. The record tells whether its SNRs are given as Eb/N0.

    >>> label("loss_db"), label("snr_threshold_db")
    ('implementation loss', 'SNR threshold')
    """
    if record and name == REQUIRED.name and record.config.get("measure", {}).get("axis") == "ebn0":
        return "required Eb/N0"
    return declared(name).label or _words(name)[0]


def heading(name: str) -> str:
    """A column's name in words, with its unit.

    >>> heading("snr_measured_db"), heading("ebn0_db"), heading("bits")
    ('SNR measured (dB)', 'Eb/N0 (dB)', 'bits')
    """
    words, unit = _words(name)
    return f"{words} ({unit})" if unit else words


def _words(name: str) -> tuple[str, str]:
    words = [name] if " " in name else name.split("_")
    has_unit = len(words) > 1 and words[-1] in _UNITS and words[-2] != "per"
    unit = _UNITS[words.pop()] if has_unit else ""
    return " ".join(_SPELLINGS.get(word, word) for word in words), unit


def quantity(value: float | str, unit: str) -> str:
    """A value with its unit, rounded for the eye."""
    if isinstance(value, str):
        return f"{value} {unit}".strip()
    if unit in ("Hz", "V", "b/s") or (unit == "s" and abs(value) < 1):
        return format_quantity(float(f"{value:.5g}"), unit)
    if unit.startswith("dB"):
        return f"{to_text(float(value), 'db')} {unit}"
    small = isinstance(value, float) and 0 < abs(value) < 1e-2
    return f"{f'{value:.3e}' if small else to_text(value)} {unit}".strip()


def span(low: float | None, high: float | None, unit: str) -> str:
    """An interval or a pair of limits in words.

    >>> span(-0.1, 1, "dB"), span(None, 1, "dB")
    ('-0.10 dB to 1.00 dB', 'at most 1.00 dB')
    """
    if low is None or low == -math.inf:
        return "" if high is None or high == math.inf else f"at most {quantity(high, unit)}"
    if high is None or high == math.inf:
        return f"at least {quantity(low, unit)}"
    return f"{quantity(low, unit)} to {quantity(high, unit)}"


def interval_name(record: Record, name: str = "") -> str:
    """What the interval of a run's results is, or that of one of them."""
    if name == "rms level":  # what an APD's unmeasured tail leaves open
        return "range"
    return f"{100 * record.config.get('measure', {}).get('confidence', 0.95):g} % interval"


def stated(result: Result) -> str:
    """A result's value, and its interval in brackets."""
    interval = span(*result.interval, result.unit) if result.interval else ""
    return quantity(result.value, result.unit) + (f" ({interval})" if interval else "")


def duration(seconds: float) -> str:
    """A length of time, as roughly as one plans with it.

    >>> [duration(seconds) for seconds in (0.2, 42, 200, 9000, 3e5)]
    ['1 s', '42 s', '3.3 min', '2.5 h', '3.5 days']
    """
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if (count := seconds / length) >= 1.5:
            return f"{count:.{1 if count < 10 else 0}f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def moment(timestamp: str) -> str:
    """
    >>> moment("2025-03-01T09:30:05+01:00")
    '2025-03-01 09:30:05 +01:00'
    """
    return f"{timestamp[:10]} {timestamp[11:19]} {timestamp[19:]}".strip()


def capital(text: str) -> str:
    """With a capital letter, unless it starts with a key, a path or a unit."""
    first = text.partition(" ")[0].rstrip(",:;")
    return text[:1].upper() + text[1:] if first.isalpha() and first.islower() else text


def sentence(text: str) -> str:
    return capital(text) + ("" if text.endswith((".", "?", "!")) else ".")


def setting(value: Any) -> str:
    """A value of bench.toml as it could be typed; of a long list, only its length."""
    if isinstance(value, list) and len(value) > _MOST_LISTED:
        return f"[{len(value)} values]"
    return json.dumps(value, ensure_ascii=False)


def bench(record: Record) -> str:
    if not record.uses_instruments:
        return "software DUT" if record.config.get("dut", {}).get("receive") else "no instruments"
    return "simulated bench" if record.simulated else "hardware"


def has_subject(record: Record) -> bool:
    """Whether the run is about the DUT and the link of its bench file."""
    is_measured = record.uses_instruments and record.procedure != "apd-survey"
    return is_measured or record.loss_db is not None or "dut" in record.config


def subject(config: Mapping[str, Any], procedure: str = "") -> str:
    """What a run measured, in one line: the DUT, and the link if it has one.

    >>> subject({"dut": {"name": "M1", "serial": "007", "bit_rate": 1200, "transmit": "tx"}})
    'M1, serial 007; 1.2 kb/s, Gaussian noise'
    """
    dut = config.get("dut", {})
    named = [dut.get("name"), dut.get("serial") and f"serial {dut['serial']}"]
    return "; ".join(filter(None, [", ".join(filter(None, named)), signal(config, procedure)]))


def signal(config: Mapping[str, Any], procedure: str = "") -> str:
    """What the DUT was given, in one line."""
    dut, table = config.get("dut", {}), config.get("link", {})
    if procedure in WITHOUT_NOISE:
        table = {**table, "noise": {"kind": "no added"}}
    if dut.get("transmit") or dut.get("recording"):
        theory = f"theory {usual_name(table['scheme'])}" if dut.get("theory") == "link" else ""
        if theory and table.get("code"):
            theory += f" with {code_name(table['code'])}"
        rate = dut.get("bit_rate") and format_quantity(dut["bit_rate"], "b/s")
        return ", ".join(filter(None, [rate, theory, *_surroundings(table)]))
    return link({**table, "pattern": "random data"} if dut.get("receive") else table)


def _surroundings(table: Mapping[str, Any]) -> list[str]:
    """A link's radio frequency, channel and noise."""
    kinds = ", ".join(dict.fromkeys(element["kind"] for element in table.get("channel", ())))
    noise = table.get("noise", {}).get("kind", "gaussian")
    carrier = table.get("connection") == "rf" and f"at {format_quantity(table['carrier'], 'Hz')}"
    return [carrier or "", kinds and f"channel: {kinds}", f"{_NOISES.get(noise, noise)} noise"]


def link(table: Mapping[str, Any]) -> str:
    """A `[link]` table in one line.

    >>> link({"scheme": "qam16", "symbol_rate": 2e6, "rolloff": 0.2, "noise": {"kind": "class-a"}})
    '16-QAM, 2 MBd, roll-off 0.2, Class A noise'
    """
    scheme = str(table.get("scheme", ""))
    shaped = table.get("pulse") != "rectangular" and not re.search("msk|fsk|ask", scheme)
    parts = [
        usual_name(scheme, table.get("prs_class", 4)),
        table.get("code") and code_name(table["code"]),
        format_quantity(table.get("symbol_rate", math.nan), "Bd"),
        shaped and f"roll-off {table.get('rolloff', 0):g}",
        (above := table.get("above_nyquist")) and f"{100 * above:g} % above Nyquist",
        table.get("pattern", "").replace("prbs", "PRBS"),
        *_surroundings(table),
        table.get("receiver", {}).get("equalizer") and "equalized",
        table.get("receiver", {}).get("detector") == "viterbi" and "Viterbi detection",
    ]
    return ", ".join(part for part in parts if part)
