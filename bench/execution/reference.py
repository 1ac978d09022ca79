"""Reading the table or the earlier run that `dut.theory` names."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

from bench.config import Config
from bench.execution.reference_fitness import refuse_unfit
from bench.results.store import POINTS, RECORD, Run, open_run
from dsp.errors import InputError
from instruments.dut.settings import Dut, ReferenceCurve
from instruments.files.flags import Flags
from instruments.files.readers.error_rates import ErrorRates, rates_from_table
from instruments.files.tables.reader import read_tables
from instruments.files.tables.table import only_table
from procedures.points.scale import bit_rate_of

_Points = list[tuple[float, float, float]]  # the level in dB, the rate, the independent errors


def with_reference(
    config: Config,
    procedure: str = "",
    instrument_settings: Mapping[str, Mapping[str, str]] | None = None,
) -> Config:
    """The config with the numbers of its DUT's reference curve, so that a resume needs no file.

    `procedure` names what is about to run. `instrument_settings` holds, by role, what a script
    has set the further instruments to.
    """
    dut = config.dut
    if dut is None or dut.theory in ("link", "none"):
        return config
    path = Path(dut.folder or ".") / Path(dut.theory).expanduser()
    try:
        if not path.exists():
            raise InputError(f'{path} does not exist; give "link", "none", a table or a run')
        is_run = path.is_dir() or (
            path.name in (RECORD, POINTS) and path.with_name(RECORD).exists()
        )
        if is_run:
            run = open_run(path)
            source = f"the earlier run {run.folder.resolve().name}"
            theirs = Config(**run.record.config | {"instruments": {}})  # loads none of its drivers
            refuse_unfit(run, theirs, config, procedure, instrument_settings or {})
            axis, points = "ebn0", _from_run(run, theirs, dut)
        else:
            table = _read_table(path, dut, config)
            source = f"the table {path.name} ({table.columns})"
            axis, points = _from_table(table, dut, config)
    except InputError as error:
        raise config.error("dut.theory", str(error)) from None
    # A rate of 0 or 1 is only a bound, which a curve cannot pass through.
    usable = sorted(point for point in points if 0 < point[1] < 1)
    if len(usable) < 2 or len({level for level, _, _ in usable}) < len(usable):
        reason = f"{path} should hold one curve, with errors at two levels or more"
        raise config.error("dut.theory", reason)
    levels, rates, events = zip(*usable, strict=True)
    errors = [math.sqrt((1 - rate) / count) for rate, count in zip(rates, events, strict=True)]
    curve = ReferenceCurve(
        source=source, axis=axis, level_db=levels, rate=rates, uncertainty=errors
    )
    return config.changed({"dut.reference": curve.table()})


def _from_run(run: Run, theirs: Config, dut: Dut) -> _Points:
    """Its points against Eb/N0, which does not depend on the bandwidth of its SNR."""
    rate, errors = ("fer", "frame_errors") if dut.counts_frames else ("ber", "errors")
    rows = [
        row for row in run.rows if row.get("status") == "ok" and rate in row and "snr_db" in row
    ]
    if not rows:
        raise InputError(f"the run {run.folder} has no {rate.upper()} curve")
    bit_rate = bit_rate_of(theirs.dut, theirs.link)
    bandwidth = theirs.measure.noise_bandwidth or theirs.link.nyquist_bandwidth
    offset_db = 10 * math.log10(bit_rate / bandwidth)
    return [
        (
            row["snr_measured_db" if "snr_measured_db" in row else "snr_db"] - offset_db,
            row[rate],
            row.get(errors, math.inf) / row.get("clumping", 1.0),
        )
        for row in rows
    ]


def _read_table(path: Path, dut: Dut, config: Config) -> ErrorRates:
    scheme = config.link.scheme if config.link.describes_signal else ""
    try:
        table, flags = only_table(read_tables(path, Flags()), Flags())
        return rates_from_table(table, flags, dut.counts_frames, scheme, "reference")
    except InputError as error:  # dut.theory takes no options
        cause, asks, _ = str(error).partition("choose one with --channel")
        how = "keep one in a copy of the file. Of curves named after schemes, link.scheme chooses"
        raise InputError(cause + how if asks else cause) from None


def _from_table(table: ErrorRates, dut: Dut, config: Config) -> tuple[str, _Points]:
    path = table.source
    if table.counts_frames != dut.counts_frames:
        theirs, ours = ("frame", "bits") if table.counts_frames else ("bit", "frames")
        raise InputError(
            f"{path} holds {theirs} error ratios, and the DUT counts {ours}; check dut.data, and "
            "head the column BER or FER"
        )
    if table.axis == "esn0" and not config.link.describes_signal:
        raise InputError(f"{path} gives Es/N0, which needs a [link] to say what a symbol carries")
    if table.curves:
        raise InputError(f"{path} holds several curves, as {table.curves[0]}; keep one of them")
    if table.axis is None:
        raise InputError(f"{path} does not name its axis; head that column Eb/N0 or SNR")
    levels, axis = table.axis_db, table.axis
    if axis not in ("snr", "ebn0"):
        levels, axis = table.snr_db(config.link) - config.link.snr_over_ebn0_db, "ebn0"
    events = [math.inf if math.isnan(count) else count for count in table.errors.tolist()]
    return axis, list(zip(levels.tolist(), table.ber.tolist(), events, strict=True))
