import numpy as np
import pytest
from scipy import signal

from dsp import InputError, Link, predict, required_snr
from dsp.link.chain import Chain
from dsp.modems import link_burst
from dsp.modulation.schemes import all_schemes
from dsp.receiver.acquisition import design_setting


def random_bits(count):
    return np.random.default_rng(0).integers(2, size=count, dtype=np.uint8)


def receive(link, burst, sample_rate):
    """The bits that the link's own receiver finds, behind SciPy's resampler."""
    samples = burst.samples.astype(complex)
    if burst.carrier:
        turns = burst.carrier * np.arange(len(samples)) / sample_rate
        samples = signal.hilbert(burst.samples) * np.exp(-2j * np.pi * turns) / 2**0.5
    rate = round(link.pulse_rate * link.sps)
    samples = signal.resample_poly(samples, rate, sample_rate, window=("kaiser", 8))
    per_symbol = link.sps * link.diversity
    first, last = (
        int(np.ceil(n * link.symbol_rate / sample_rate - 0.25))
        for n in (burst.on.start, burst.on.stop)
    )
    chain = Chain(link, len(samples) // per_symbol)
    variables = chain.detect(samples[: chain.size], design_setting(link))
    size = chain.scheme.bits_per_symbol
    return chain.scheme.decide(variables)[first * size : last * size]


@pytest.mark.parametrize("scheme", all_schemes())
@pytest.mark.parametrize(("sample_rate", "is_complex"), [(44100, False), (16000, True)])
def test_every_scheme_carries_its_bits_at_unit_power(scheme, sample_rate, is_complex):
    link = Link(scheme=scheme, symbol_rate=500, rolloff=0.3)
    bits = random_bits(1000 * link.modulation.bits_per_symbol)
    burst = link_burst(link, bits, sample_rate, is_complex=is_complex)
    assert np.iscomplexobj(burst.samples) == is_complex
    assert burst.on.stop - burst.on.start == pytest.approx(2 * sample_rate, abs=1)
    assert np.mean(abs(burst.samples[burst.on]) ** 2) == pytest.approx(1, rel=4 / 1000**0.5)
    assert abs(burst.samples[[0, 1, -2, -1]]).max() < 0.01
    assert np.array_equal(receive(link, burst, sample_rate), bits)


def test_rectangles_stay_square_at_any_whole_number_of_samples():
    link, bits = Link(scheme="pam2", pulse="rectangular", symbol_rate=300), random_bits(50)
    burst = link_burst(link, bits, 48000, is_complex=False)
    assert burst.samples[burst.on] == pytest.approx(np.repeat(2.0 * bits - 1, 160), abs=1e-6)


def test_two_samples_a_symbol_are_enough_and_zeros_fill_the_last_symbol():
    link = Link(scheme="qpsk", symbol_rate=1000, rolloff=1)
    burst = link_burst(link, random_bits(101), 2000, is_complex=True)
    assert burst.on.stop - burst.on.start == 102


@pytest.mark.parametrize(
    ("keys", "sample_rate", "is_complex", "message"),
    [
        ({}, 1400, True, "at least 1.57895 kHz"),
        ({"carrier": 3500}, 8000, False, "lower link.carrier"),
        ({"carrier": 700}, 8000, False, "fold over dc"),
    ],
)
def test_a_band_that_does_not_fit_is_refused(keys, sample_rate, is_complex, message):
    link = Link(scheme="qpsk", symbol_rate=1000, rolloff=0.5, **keys)
    with pytest.raises(InputError, match=message):
        link_burst(link, random_bits(100), sample_rate, is_complex=is_complex)


QAM, PAM = {"scheme": "qam16", "carrier": 3000}, {"scheme": "pam4"}
CHANNELS = [
    (QAM, {"kind": "amplitude", "value": "5 dB/kHz"}),
    (QAM, {"kind": "two-ray", "depth_db": 4, "notch": 200, "delay": "0.3 ms"}),
    (PAM, {"kind": "butterworth", "bt": 0.9}),
    (QAM, {"kind": "twt", "backoff_db": 5}),
    (PAM, {"kind": "clipper", "level_db": 2}),
    (QAM, {"kind": "tone", "ci_db": 16, "offset": -200}),
    (PAM, {"kind": "tone", "ci_db": 16, "offset": 110}),
    (QAM, {"kind": "interferer", "ci_db": 3, "offset": 1050}),
    (QAM, {"kind": "interferer", "ci_db": 16, "symbol_rate": 300}),
    (PAM, {"kind": "interferer", "ci_db": 18}),
    (QAM, {"kind": "uplink-noise", "snr_db": 16}),
    (PAM, {"kind": "uplink-noise", "snr_db": 16}),
    (QAM, {"kind": "iq-imbalance", "gain_db": 1, "phase": 8}),
    ({"scheme": "qpsk"}, {"kind": "rayleigh", "doppler": 100}),
    ({"scheme": "bpsk", "pulse": "rectangular"}, {"kind": "rayleigh"}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "element"), CHANNELS, ids=lambda each: each.get("kind", ""))
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_burst_through_the_channel_has_the_predicted_error_rate(keys, element, is_complex):
    link, rng = (
        Link(**keys, symbol_rate=1000, rolloff=0.3, channel=[element]),
        np.random.default_rng(1),
    )
    sample_rate = 8000 if is_complex else 24000
    bits, snr_db = random_bits(100_000), required_snr(link, 0.03)
    burst = link_burst(link, bits, sample_rate, is_complex=is_complex, rng=rng)
    deviation = (sample_rate / 2 / link.nyquist_bandwidth / 10 ** (snr_db / 10)) ** 0.5
    noise = rng.normal(0, deviation, (len(burst.samples), 1 + is_complex))
    burst.samples[:] += noise.view(complex if is_complex else float).ravel()
    errors = np.count_nonzero(receive(link, burst, sample_rate) != bits)
    assert errors == pytest.approx(3000, abs=4 * (2 * 3000) ** 0.5)
    assert predict(link.replace(channel=[]), snr_db).ber[0] < 0.024, "too mild to show"
