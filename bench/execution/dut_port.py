"""A hardware DUT's data port as the rack's error counter."""

from __future__ import annotations

from typing import Any

from bench.config import Config
from dsp.errors import InputError
from instruments.dut.port import parse_port
from instruments.rack.catalogue import find_driver
from instruments.rack.rack import complete
from instruments.rack.settings import InstrumentSettings

_ROLE, _DRIVER = "error_counter", "data-port"


def counts_at_port(config: Config) -> bool:
    """Whether `dut.port` is that of hardware, and not one that `dut.receive` opens."""
    return bool(config.dut and config.dut.port and not config.dut.receive)


def generator_driver(config: Config) -> type | None:
    """The class of the generator that the file names, or that another of its tables implies."""
    table = complete(config.instruments).get("generator")
    return find_driver(table.driver, "generator") if table else None


def require_simulated_dut(config: Config) -> None:
    """Refuse a count for which the simulated bench has nothing to put in the DUT's place."""
    dut = config.dut
    if dut and not dut.receive and (dut.has_own_signal or dut.counts_frames):
        raise InputError(
            "the simulated DUT gives only the bits of the link's waveform; for frames or the DUT's "
            'own signal, set bench.mode = "hardware", or let dut.receive stand for the DUT'
        )


def rack_settings(config: Config) -> dict[str, InstrumentSettings]:
    """The `[instruments]` tables, with the error counter that `dut.port` stands for."""
    given = config.instruments.get(_ROLE)
    at_port = counts_at_port(config)
    if not at_port and not (given and given.driver == _DRIVER):
        return dict(config.instruments)
    if given and given.driver != _DRIVER:
        reason = f"the bench also has an error counter, {given.driver}; keep one of the two"
        raise config.error("dut.port", reason)
    table: dict[str, Any] = given.model_dump(exclude_unset=True) if given else {"driver": _DRIVER}
    link = config.link
    rows = link.modulation.symmetries().tolist() if link.describes_signal else [[0, 1]]
    inverted = rows[0][::-1]  # a line driver may invert the bits of any scheme
    options = {"symmetries": [*rows, inverted], **(table.get("options") or {})}
    if at_port and (dut := config.dut):
        try:
            parse_port(str(dut.port))
        except InputError as error:
            raise config.error("dut.port", str(error)) from None
        keys = {"address": dut.port, "baud_rate": dut.baud_rate, "sync_time": dut.timeout}
        keys |= {"rts": dut.rts, "dtr": dut.dtr}
        table |= {key: value for key, value in keys.items() if value is not None}
        options |= {} if dut.counts_frames else {"data": dut.data, "skip": dut.skip}
    return {**config.instruments, _ROLE: InstrumentSettings(**table | {"options": options})}
