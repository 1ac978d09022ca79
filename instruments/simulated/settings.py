"""The `[simulation]` table: faults that procedures cannot see. Its defaults are a sound bench."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from dsp.spec import Spec
from dsp.units import Decibels, Degrees, Hertz, Ratio, Seconds

DEFAULT_DRIVERS = {
    "generator": "keysight-33500",
    "noise_source": "keysight-33500",
    "analyzer": "keysight-x-series",
    "error_counter": "rs-bert",
    "apd_meter": "dm4",
    "digitizer": "keysight-infiniivision",
    "receiver": "simulated-receiver",
}
DEFAULT_RF_DRIVERS = {
    "generator": "rs-smbv",
    "interferer": "keysight-mxg",
    "digitizer": "keysight-x-series",
    "error_counter": "rs-bert",
    "receiver": "simulated-receiver",
}

# The wire faults that a driver can notice or ride out, so that they may strike at random.
RandomFault = Literal[
    "late",
    "overtaken",
    "stale",
    "silent",
    "stall",
    "trickle",
    "pieces",
    "drop",
    "no-closing-lf",
    "short-block",
    "huge-block",
    "invalid",
]

Bus = Literal["socket", "vxi11", "hislip"]

# What an instrument's last user may have left switched on.
LeftOn = Literal[
    "burst",
    "sweep",
    "modulation",
    "sum",
    "tracking",
    "amplitude-coupling",
    "polarity",
    "ac-coupling",
    "max-hold",
    "weighting",
    "frequency-offset",
    "other-application",
    "channel-inversion",
    "bert-restart",
    "bert-trigger",
    "bert-polarity",
    "bert-unrouted",
]


class Simulation(Spec):
    """What is wrong with the simulated bench."""

    # The sources deliver this much more than they were told.
    signal_gain_db: Decibels = Field(default=0.0, ge=-100, le=100)
    noise_gain_db: Decibels = Field(default=0.0, ge=-100, le=100)
    noise_drift_db_per_hour: Decibels = Field(default=0.0, ge=-1e6, le=1e6)

    # Between each source and the combiner. An output that is off is open, and reflects through it.
    signal_pad_db: Decibels = Field(default=20.0, ge=0, le=100)
    noise_pad_db: Decibels = Field(default=20.0, ge=0, le=100)

    # The noise falls from this frequency, whatever the source was told, and clips at so many σ.
    noise_corner: Hertz | None = Field(default=None, gt=0)
    noise_crest_factor: float = Field(default=4.6, ge=1.5, le=100)
    seam_points: int = Field(default=0, ge=0, le=1000)  # zeroed at the end of a waveform

    # Behind the combiner.
    cable_slope_db: Decibels = Field(default=0.0, ge=-40, le=40)  # more loss at the band's top
    analyzer_corner: Hertz = Field(default=0.0, ge=0)  # of a dc block before that instrument
    digitizer_corner: Hertz = Field(default=0.0, ge=0)
    digitizer_filter: Hertz | None = Field(default=None, gt=0)  # a low-pass filter before it
    analyzer_nonlinearity_db: Decibels = Field(default=0.0, ge=-5, le=5)  # read too much in 10 dB
    analyzer_overload_dbm: float | None = Field(default=None, ge=-200, le=100)  # 1 dB compression

    # The signal is impaired on its way to every instrument.
    echo: Ratio = Field(default=0.0, gt=-1, lt=1)  # its amplitude, over the direct ray's
    echo_symbols: float = Field(default=1.0, gt=0, le=1000)
    iq_gain_db: Decibels = Field(default=0.0, ge=-20, le=20)  # I over Q
    iq_phase_deg: Degrees = Field(default=0.0, gt=-90, lt=90)
    compression_db: Decibels = Field(default=0.0, ge=0, le=20)  # gain lost at the mean power
    phase_noise_deg: Degrees = Field(default=0.0, ge=0, le=180)  # rms
    phase_noise_bandwidth: Ratio = Field(default=0.1, ge=1e-3, le=1)  # over the symbol rate

    # Inside the receiver and the digitizer: in the Nyquist bandwidth, over the signal's power.
    excess_noise_db: Decibels | None = Field(default=None, ge=-200, le=60)
    threshold_offset: Ratio = Field(default=0.0, ge=-10, le=10)  # in half level spacings

    blind: bool = False  # the DUT finds its timing, gain and phase from the noisy signal

    # At RF: the cable, and the DUT's front end. Power outside its channel reaches the detector as
    # noise, so far down at an offset of one symbol rate, then by 20 dB a decade to the far figure.
    path_loss_db: Decibels = Field(default=0.0, ge=-60, le=200)
    noise_figure_db: Decibels = Field(default=0.0, ge=0, le=100)
    near_rejection_db: Decibels = Field(default=50.0, ge=0, le=200)
    far_rejection_db: Decibels = Field(default=90.0, ge=0, le=200)

    # At the DUT's output.
    error_floor: Ratio = Field(default=0.0, ge=0, le=0.5)  # further errors, at every SNR
    collapse_above_db: Decibels | None = None  # past these SNRs, `collapse_ber` is added
    collapse_below_db: Decibels | None = None
    collapse_ber: Ratio = Field(default=0.03, gt=0, le=0.5)
    error_cluster: int = Field(default=1, ge=1, le=100)  # errors come in runs, at the same BER
    slip_rate: Ratio = Field(default=0.0, ge=0, le=0.01)  # the chance that a bit is dropped

    # The digitizer's clock runs this much fast, and its cable is this long.
    clock_error_ppm: float = Field(default=0.0, ge=-1e4, le=1e4)
    delay: Seconds = Field(default=0.0, ge=0, le=1)

    # The sound card's ac coupling, and the gaps in its output: so many a second, and so long.
    audio_corner: Hertz = Field(default=10.0, gt=0, le=3000)
    dropout_rate: Hertz = Field(default=0.0, ge=0, le=1000)
    dropout_duration: Seconds = Field(default=0.1, gt=0, le=60)
    dropouts_flagged: bool = False  # whether the sound system reports them

    bus: Bus | None = None  # by default, the kind of each instrument's own address
    status_events: Ratio = Field(default=0.0, ge=0, le=0.5)  # the chance of one at each message
    left_on: tuple[LeftOn, ...] = ()
    leftovers: bool = False  # every instrument starts as a careless last user would leave it

    wire_fault_rate: Ratio = Field(default=0.0, ge=0, le=1)  # the chance that a reply is faulty
    wire_faults: tuple[RandomFault, ...] | None = Field(default=None, min_length=1)  # or all
    wire_fault_delay: Seconds = Field(default=1.0, ge=0, le=3600)  # how late a late reply is
