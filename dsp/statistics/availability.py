"""Errored seconds, severely errored seconds and availability, after ITU-T G.821 and G.826."""

from __future__ import annotations

from dataclasses import dataclass

SEVERE_BER, SEVERE_FER = 1e-3, 0.3
STREAK = 10  # seconds in a row that change the state, and that belong to the new one


@dataclass
class Availability:
    """A tally of seconds. Errored and severely errored ones count in available time only.

    >>> tally = Availability()
    >>> for errors in [0] * 5 + [900] * 12 + [1] + [0] * 9:
    ...     tally.add(bits=100_000, errors=errors)
    >>> tally.seconds, tally.unavailable_s, tally.errored_s, tally.severe_s
    (27, 12, 1, 0)
    """

    seconds: int = 0
    errored_s: int = 0
    severe_s: int = 0
    unavailable_s: int = 0
    available: bool = True
    streak_s: int = 0  # the latest seconds that speak for the other state
    streak_errored_s: int = 0

    def add(self, bits: int, errors: int, *, frames: bool = False) -> None:
        """Take the next second's bits, or its frames. One with none had no sync."""
        severe = errors >= (SEVERE_FER if frames else SEVERE_BER) * bits
        errored = severe or errors > 0
        self.seconds += 1
        if self.available:
            self.errored_s += errored
            self.severe_s += severe
        else:
            self.unavailable_s += 1
        if severe != self.available:
            self.streak_s = self.streak_errored_s = 0
            return
        self.streak_s += 1
        self.streak_errored_s += errored
        if self.streak_s == STREAK:
            self._change_state()

    def _change_state(self) -> None:
        sign = -1 if self.available else 1
        self.unavailable_s -= sign * STREAK
        self.errored_s += sign * self.streak_errored_s
        self.severe_s -= STREAK * self.available
        self.available = not self.available
        self.streak_s = self.streak_errored_s = 0
