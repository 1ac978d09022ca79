"""A link's modem: from information bits to samples, and from samples to soft values."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
