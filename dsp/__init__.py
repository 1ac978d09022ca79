"""Arrays in, arrays out: a link, its predicted and simulated error rates, and noise."""

from typing import TYPE_CHECKING

from dsp.lazy import on_first_use

__all__ = [
    "APD",
    "Element",
    "Filter",
    "InputError",
    "Link",
    "binomial_interval",
    "build_waveform",
    "degradation",
    "error_floor",
    "prbs",
    "predict",
    "required_snr",
    "simulate",
]

if TYPE_CHECKING:
    from dsp.bits.prbs import prbs
    from dsp.channel.element import Element, Filter
    from dsp.errors import InputError
    from dsp.link import Link
    from dsp.modulation.waveform import build_waveform
    from dsp.montecarlo import simulate
    from dsp.noise.apd import APD
    from dsp.rates.degradation import degradation
    from dsp.rates.intervals import binomial_interval
    from dsp.rates.prediction import error_floor, predict, required_snr
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "errors": "InputError",
            "link": "Link",
            "montecarlo": "simulate",
            "noise.apd": "APD",
            "rates.prediction": "predict required_snr error_floor",
            "rates.intervals": "binomial_interval",
            "rates.degradation": "degradation",
            "modulation.waveform": "build_waveform",
            "bits.prbs": "prbs",
            "channel.element": "Element Filter",
        },
    )
