"""What a report's quantities mean, for a reader who has the page and not the manual."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bench.results import descriptions
from bench.results.store import Run
from dsp.codes import codes_of, overall_rate
from dsp.modulation import all_schemes
from dsp.units import format_quantity


def definitions_of(run: Run) -> dict[str, str]:
    """Each term that the page uses, and its meaning in this run."""
    record, columns = run.record, set(run.table.columns)
    terms: dict[str, str] = {}
    axis = record.config.get("measure", {}).get("axis", "snr")
    # A procedure of the user's own may mean anything by a column that the bench did not fill.
    is_ours = record.procedure_source == record.procedure and record.procedure != "fm-threshold"
    names = " ".join([*columns, *record.results])
    if f"{axis}_measured_db" in columns or (is_ours and ("snr" in names or "ebn0" in names)):
        terms |= _ebn0(record.config) if axis == "ebn0" else _snr(record.config)
    if "loss_db" in record.results:
        terms["Implementation loss"] = (
            "How many dB more signal the DUT needs than its theory does for the same error rate."
        )
    if "gap_db" in record.results:
        terms["Gap to the best possible"] = (
            "How many dB more the DUT needs than any modem of the same payload, airtime and 99 % "
            "bandwidth would in Gaussian noise. Only payload bits count, and all the energy."
        )
    if "sensitivity_dbm" in record.results:
        terms["Sensitivity"] = (
            "The mean signal power at the DUT's input at which its error rate equals the target. "
            "No noise is added."
        )
    if descriptions.has_subject(record) and any(each.interval for each in record.results.values()):
        terms[descriptions.interval_name(record)] = (
            "The confidence interval of a result. A result passes only if the whole interval lies "
            "within its limit, and fails only if the whole of it lies outside."
        )
    return terms


def _snr(config: Mapping[str, Any]) -> dict[str, str]:
    band = "the Nyquist bandwidth: the symbol rate on a carrier, and half of it at baseband"
    if given := config.get("measure", {}).get("noise_bandwidth"):
        band = format_quantity(given, "Hz")
    elif fixed := _fixed_link(config):
        rate, _, on_carrier = fixed
        band = f"the Nyquist bandwidth, {format_quantity(rate / (2 - on_carrier), 'Hz')}. "
        band += "It equals Es/N0" if on_carrier else "It equals 2 Es/N0"
    dut = config.get("dut", {})
    if "recording" in dut and "recording_data" not in dut:
        power = "The power of the recording's loudest stretch, its own noise included,"
        return {"SNR": f"{power} over the power of the added noise in {band}."}
    return {"SNR": f"The mean signal power at the DUT's input over the noise power in {band}."}


def _ebn0(config: Mapping[str, Any]) -> dict[str, str]:
    fixed = _fixed_link(config)
    rate, bit = config.get("dut", {}).get("bit_rate"), "bit"
    if codes := codes_of(config.get("link", {}).get("code", ())):
        bit = "information bit"
    swept = config.get("measure", {}).get("sweep", {}).get("parameter", "")
    if fixed and not rate and not swept.startswith("code"):
        rate = fixed[0] * fixed[1] * overall_rate(codes)
    at = f", at {format_quantity(rate, 'b/s')}," if rate else ""
    energy = f"The signal's energy per {bit} at the DUT's input{at}"
    return {"Eb/N0": f"{energy} over the noise density."}


def _fixed_link(config: Mapping[str, Any]) -> tuple[float, int, bool] | None:
    """The symbol rate, the bits in a symbol and whether there is a carrier, unless swept."""
    link = config.get("link", {})
    swept = config.get("measure", {}).get("sweep", {}).get("parameter")
    scheme = all_schemes().get(link.get("scheme", ""))
    if not (scheme and link.get("symbol_rate")) or swept in ("scheme", "symbol_rate", "bit_rate"):
        return None
    return link["symbol_rate"], scheme.bits_per_symbol, scheme.on_carrier
