"""The bit error rate tester (option K80) of Rohde & Schwarz generators."""

from __future__ import annotations

from typing import NamedTuple

from instruments.drivers.base.counter import CounterDriver
from instruments.roles import Gate

SYNC_BITS = 1000
USER = "SOUR:INP:USER"  # the SMBV100B takes clock and data on its User connectors
USER_CONNECTORS = range(1, 6)
USER_SETTINGS = (
    *(f"{USER}{n}:{key}" for n in USER_CONNECTORS for key in ("DIR", "SIGN")),
    *(f"{USER}:{key}" for key in ("CLOC:SLOP", "CLOC:LEV", "PULM:LEV")),
)


class Result(NamedTuple):
    bits: int
    errors: int
    finished: bool
    synchronised: bool


class RsBert(CounterDriver):
    name = "rs-bert"
    models = r"\b(?:SMBV100[AB]|SMU200A|SMJ100A|AFQ100[AB])\b"
    orders = (9, 11, 15, 23)
    longest_gate = 2**32 - 1

    def expect(self, pattern: str, bit_rate: float) -> None:
        if pattern.lower() == "prbs20":
            raise self.refusal(
                "its PRBS20 has the taps 20 and 17, and the link's has those of O.150, 20 and 3, "
                "so it would never synchronise; set link.pattern to prbs15 or prbs23"
            )
        super().expect(pattern, bit_rate)

    def synchronise(self) -> bool:
        self._start(SYNC_BITS, self.longest_gate)
        return self._await_pattern().synchronised

    def _select(self, order: int) -> None:
        settings = self.settings
        polarity = "INV" if settings.inverted else "NORM"
        self.scpi.write("BERT:STAT OFF", f"BERT:SET:TYPE PRBS{order}")
        self.scpi.write(f"BERT:SET:DATA:POL {polarity}", "BERT:SET:DEN OFF", "BERT:SET:IGN OFF")
        self.scpi.write("BERT:SET:REST:STAT OFF")
        if self._is_newer:
            self._set_up_user_connectors()
            return
        if settings.clock_edge:
            edge = "RIS" if settings.clock_edge == "rising" else "FALL"
            self.scpi.write(f"BERT:SET:CLOC:POL {edge}")
        if settings.threshold is not None:
            self.scpi.set("INP:BERT:THR", settings.threshold, tolerance=0.05)

    @property
    def _is_newer(self) -> bool:
        return self.model == "SMBV100B"

    def _set_up_user_connectors(self) -> None:
        settings = self.settings
        if settings.clock_input and settings.clock_input == settings.data_input:
            raise self.refusal("clock_input and data_input must be two connectors")
        used = self._route("BERCLKIN", "clock_input"), self._route("BERDATIN", "data_input")
        if settings.clock_edge:
            edge = "POS" if settings.clock_edge == "rising" else "NEG"
            self.scpi.write(f"{USER}:CLOC:SLOP {edge}")
        if settings.threshold is not None:  # connectors 1 and 2 share one, and so do 3 to 5
            for group in dict.fromkeys("CLOC" if n <= 2 else "PULM" for n in used):
                self.scpi.set(f"{USER}:{group}:LEV", settings.threshold, tolerance=0.05)

    def _route(self, signal: str, key: str) -> int:
        """The connector that takes this signal. Only the user knows where the cable is."""
        if n := getattr(self.settings, key):
            self.scpi.write(f"{USER}{n}:DIR INP", f"{USER}{n}:SIGN {signal}")
            return int(n)
        for n in USER_CONNECTORS:
            if self.scpi.note(f"{USER}{n}:SIGN") == signal:
                return n
        raise self.refusal(
            f"no User connector takes the DUT's {key.removesuffix('_input')} ({signal}); "
            f"set instruments.{self.role}.{key} to the number of the one that it is plugged into"
        )

    def _gate(self, bits: int, errors: int, seconds: float) -> Gate:
        self._start(bits, errors)
        result = self._await_pattern()
        if result.synchronised and not result.finished:
            patience = 2 * seconds + self.scpi.timeout
            result = self.scpi.poll(
                self._read, lambda r: r.finished or not r.synchronised, patience
            )
        return Gate(result.bits, result.errors, None if result.synchronised else "no-sync")

    def _start(self, bits: int, errors: int) -> None:
        newer = self._is_newer
        self.scpi.write("BERT:STAT OFF", "BERT:TRIG:MODE SING" if newer else "BERT:SEQ SING")
        self.scpi.write("BERT:TRIG:SOUR INT" if newer else "TRIG:BERT:SOUR INT")
        self.scpi.set("BERT:SET:MCO", bits, tolerance=0)
        self.scpi.set("BERT:SET:MERR", errors, tolerance=0)
        self.scpi.write("BERT:STAT ON", "BERT:TRIG:IMM" if newer else "TRIG:BERT:IMM")

    def _await_pattern(self) -> Result:
        # Bits counted without synchronism end the wait too: that gate is already invalid.
        return self.scpi.poll(
            self._read, lambda r: r.synchronised or r.finished or r.bits, self.settings.sync_time
        )

    def _read(self) -> Result:
        # The ratio is left aside: it can be the gate before's.
        bits, errors, _, finished, *seen = self.scpi.numbers("BERT:RES?", 7)[:7]
        if not {finished, *seen} <= {0, 1}:
            raise self.scpi.invalid("BERT:RES?", "a flag that is neither 0 nor 1")
        return Result(*self._counts(bits, errors, "BERT:RES?"), finished == 1, seen == [1, 1, 1])
