"""Error rates by counting: random data through a link, until a stop rule ends each point."""

from dsp.montecarlo.engine import CountedCurve, simulate

__all__ = ["CountedCurve", "simulate"]
