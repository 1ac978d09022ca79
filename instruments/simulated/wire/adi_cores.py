"""The attributes of the FPGA cores that stream samples in Analog Devices' radios."""

from __future__ import annotations

from instruments.simulated.wire.iiod import Attribute, number, refusal, value_of

_STATUS = 0x80000088
UNDERFLOW, OVERFLOW = 1, 4  # its bits


class Core:
    """An FPGA core: a change of rate by 1 or 8, and a correction of I and Q."""

    def __init__(self, clock: Attribute) -> None:
        self._clock, self._factor = clock, 1
        self._rate = Attribute(clock.text, self._take)
        self.rails = [
            {
                "sampling_frequency": self._rate,
                "calibscale": number(1, -1.99, 1.99, 2**-14, "f"),
                "calibphase": number(0, -1.99, 1.99, 2**-14, "f"),
            }
            for _ in range(2)
        ]

    @property
    def rate(self) -> float:
        return value_of(self._clock) / self._factor

    @property
    def correction(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """The matrix by which a row of I and Q is multiplied."""
        i, q = self.rails
        return (
            (value_of(i["calibscale"]), value_of(q["calibphase"])),
            (value_of(i["calibphase"]), value_of(q["calibscale"])),
        )

    def follow_clock(self) -> None:
        self._rate.text = str(int(self.rate))

    def _take(self, text: str) -> str:
        if int(text) <= 0 or (factor := round(value_of(self._clock) / int(text))) not in (1, 8):
            raise refusal()
        self._factor = factor
        return str(int(self.rate))


class Registers(Attribute):
    """Writing an address selects it. Writing an address and a value clears those status bits."""

    def __init__(self) -> None:
        super().__init__("0x0", self._take)
        self.status = 0

    def _take(self, text: str) -> str:
        address, *value = (int(word, 0) for word in text.split())
        if address == _STATUS and value:
            self.status &= ~value[0]
        return hex(self.status if address == _STATUS else 0)
