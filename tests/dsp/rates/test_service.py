"""A service signal in the notch, against spectra worked out by hand and against counted errors."""

import math

import numpy as np
import pytest
from scipy import special

from dsp import Link, predict, simulate
from dsp.errors import InputError
from dsp.link import Chain, random_spectrum
from dsp.modems import link_burst
from dsp.modulation.pulses import raised_cosine
from dsp.rates import ServiceChannel

NOTCHED = Link(service_channel=0.05)
SERVICE = {"kind": "service"}
TOO_WIDE = SERVICE | {"symbol_rate": 14e3}


@pytest.mark.parametrize("scheme", ["prs7", "qprs49"])
def test_the_default_signal_fills_the_notch_at_its_level(scheme):
    spectrum = random_spectrum(NOTCHED.replace(scheme=scheme, channel=[SERVICE]))
    edge = 0.05 * NOTCHED.symbol_rate / 2
    assert spectrum.power_in(-0.999 * edge, 0.999 * edge) == pytest.approx(0.01, rel=0.02)
    assert spectrum.power_in(0.8 * edge, 0.999 * edge) > 1e-4
    assert spectrum.power.sum() == pytest.approx(1.01, abs=3e-4)


@pytest.mark.slow
def test_a_burst_carries_it_too():
    link, rng = NOTCHED.replace(channel=[SERVICE]), np.random.default_rng(1)
    samples = link_burst(link, rng.integers(2, size=40_000), 1e6, is_complex=False, rng=rng).samples
    power = abs(np.fft.rfft(samples)) ** 2
    inside = np.fft.rfftfreq(len(samples), 1e-6) < 0.05 * link.symbol_rate / 2
    assert power[inside].sum() / power[~inside].sum() == pytest.approx(0.01, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["prs7", "qprs49"])
def test_within_the_notch_neither_costs_the_other_anything(scheme):
    costs = ServiceChannel(NOTCHED.replace(scheme=scheme)).costs(1e-5)
    assert costs.data_loss_db == pytest.approx(0, abs=0.005)
    assert costs.service_loss_db == pytest.approx(0, abs=0.005)
    own_db = 20 * math.log10(-special.ndtri(1e-5))
    assert costs.service_snr_db == pytest.approx(own_db + 20 + 10 * math.log10(0.05 / 1.35), 1e-3)


@pytest.mark.slow
def test_the_data_reach_a_wider_signal_as_their_spectrum_says():
    frequency = np.linspace(0.025, 0.54, 100_000)
    data = raised_cosine(frequency, 0.08) * np.sin(2 * np.pi * frequency) ** 2
    leak = data @ raised_cosine(frequency * NOTCHED.symbol_rate / 14e3, 0.35) / data.sum()
    costs = ServiceChannel(NOTCHED.replace(channel=[TOO_WIDE])).costs(1e-4)
    assert costs.service_ci_db == pytest.approx(-20 - 10 * math.log10(leak), abs=0.3)
    assert costs.service_loss_db > 1 and costs.data_loss_db > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "snr_db"),
    [
        ({"channel": [TOO_WIDE]}, 17),
        ({"scheme": "qprs9", "channel": [SERVICE, {"kind": "twt", "backoff_db": 6}]}, 14),
    ],
)
def test_both_error_rates_meet_their_counts(keys, snr_db):
    both, rng = ServiceChannel(NOTCHED.replace(keys)), np.random.default_rng(1)
    counted = simulate(both.link, snr_db, errors=1000, seed=1)
    assert predict(both.link, snr_db).ber == pytest.approx(counted.ber, rel=0.12)

    # A plain service receiver: a matched filter on the data's own samples.
    chain, signal = Chain(both.link, 1 << 16), both.link.channel[0]
    own, wrong, bits = signal.chain_beside(chain), 0, 0
    lines = np.rint(np.fft.fftfreq(chain.size) * chain.size).astype(int)
    matched = np.sqrt(raised_cosine(lines / own.symbols, 0.35))
    while wrong < 500:
        sent = own.scheme.random_symbols(own.symbols, rng)
        data = chain.transmit(chain.scheme.random_symbols(chain.symbols, rng))
        arriving = chain.propagate(data + signal.send(sent, chain), rng, slice(1, None))
        folded = np.zeros(own.symbols, complex)
        spectrum = np.fft.fft(arriving + chain.white_noise(snr_db, rng))
        np.add.at(folded, lines % own.symbols, spectrum * matched)
        samples = np.fft.ifft(folded)
        decided = own.scheme.decide(samples * np.vdot(sent, sent) / np.vdot(sent, samples))
        wrong, bits = wrong + np.sum(decided != own.scheme.decide(sent)), bits + len(decided)
    assert both.service_ber(snr_db)[0] == pytest.approx(wrong / bits, rel=0.15)
    assert both.service_ber(snr_db, alone=True)[0] < 0.7 * wrong / bits


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"service_channel": 0}, "no notch"),
        ({"service_channel": 0, "channel": [SERVICE]}, "set link.service_channel"),
        ({"channel": [SERVICE, SERVICE]}, "one service element"),
        ({"channel": [SERVICE | {"scheme": "qpsk"}]}, "should be baseband"),
        ({"scheme": "qprs9", "channel": [SERVICE | {"scheme": "ncfsk"}]}, "coherent"),
        ({"channel": [SERVICE | {"offset": 100}]}, "centre of the band"),
        ({"channel": [SERVICE | {"symbol_rate": 8}]}, "its symbol rate is"),
        ({"noise": {"kind": "class-a"}}, "an APD holds"),
        ({"scheme": "qprs9", "channel": [{"kind": "rayleigh", "doppler": 10}]}, "fading"),
    ],
)
def test_what_does_not_apply_is_refused(keys, reason):
    with pytest.raises(InputError, match=reason):
        ServiceChannel(NOTCHED.replace(keys))
