"""What a `[dut]` table implies for the other tables of a bench file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dsp.errors import InputError
from dsp.link import Link, SignallessLink
from dsp.spec import SpecError
from dsp.units import parse_quantity

SIGNALLESS_KEYS = ("channel", "noise", "connection", "carrier")  # these describe no signal
# The packaged bench file spells these out, with their default values. A stored run has more.
_PACKAGED_KEYS = {"scheme", "prs_class", "symbol_rate", "rolloff"}
_PACKAGED_KEYS |= {"above_nyquist", "filtering", "pattern"}


def complete_tables(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """A DUT with its own signal needs no link. Then it has no theory, and its axis is Eb/N0.

    A recording of unknown content has an SNR instead, by default in a band of its bit rate.
    """
    dut, link, measure = (tables.get(name) or {} for name in ("dut", "link", "measure"))
    if not all(isinstance(table, Mapping) for table in (dut, link, measure)):
        return tables
    if not (dut.get("transmit") or dut.get("recording")):
        return tables
    if _is_packaged_leftover(link, dut):
        link = {key: link[key] for key in SIGNALLESS_KEYS if key in link}
    is_unknown = dut.get("recording") and not dut.get("recording_data")
    if is_unknown:
        if measure.get("axis") == "ebn0":
            reason = 'should be "snr": a recording of unknown content has no known Eb/N0'
            raise SpecError("measure.axis", reason)
        tables = {**tables, "dut": {"theory": "none", **dut}}
    if link.keys() - {*SIGNALLESS_KEYS}:
        return tables
    if "bit_rate" not in dut:
        raise SpecError("dut.bit_rate", "is missing, and there is no [link] to take it from")
    if dut.get("theory") == "link":
        raise SpecError("dut.theory", '"link" needs a [link] table that names the scheme')
    if not (measure.get("noise_bandwidth") or is_unknown):
        if measure.get("axis") == "snr":
            raise SpecError("measure.axis", 'with no [link], "snr" needs measure.noise_bandwidth')
        measure = {**measure, "axis": "ebn0"}
    try:
        bit_rate = parse_quantity(dut["bit_rate"], "b/s")
    except InputError as error:
        raise SpecError("dut.bit_rate", str(error)) from None
    if bit_rate <= 0:
        raise SpecError("dut.bit_rate", "should be greater than 0")
    if is_unknown:
        measure = {**measure, "noise_bandwidth": measure.get("noise_bandwidth") or bit_rate}
    try:
        signalless = SignallessLink(symbol_rate=bit_rate, **link)
    except SpecError as error:
        raise SpecError(f"link.{error.key}", error.reason) from None
    return {**tables, "dut": {"theory": "none", **dut}, "link": signalless, "measure": measure}


def _is_packaged_leftover(link: Mapping[str, Any], dut: Mapping[str, Any]) -> bool:
    """Whether the link's signal is still that of `bench init`, and the DUT has another rate."""
    if link.keys() - {*SIGNALLESS_KEYS} != _PACKAGED_KEYS or "bit_rate" not in dut:
        return False
    try:
        signal = Link(**{key: link[key] for key in _PACKAGED_KEYS})
        return signal == Link() and parse_quantity(dut["bit_rate"], "b/s") != signal.bit_rate
    except InputError:
        return False  # the mistake is named when its table is read
