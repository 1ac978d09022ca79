"""What can go wrong between the bench and an instrument."""


class InstrumentError(Exception):
    """An instrument fault. The message names the instrument and the command."""


class LinkLostError(InstrumentError):
    """The connection dropped or fell silent; opening it again may help."""


class InvalidReadingError(InstrumentError):
    """The instrument answered, but with no usable value (9.9E37 and its kin)."""
