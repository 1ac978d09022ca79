import numpy as np
import pytest

from dsp.errors import InputError
from dsp.link import Link
from dsp.link.chain import Chain
from dsp.montecarlo import simulate
from dsp.rates.model import volterra
from dsp.rates.prediction import predict, required_snr
from dsp.receiver.acquisition import design_setting

FILTER = {"kind": "butterworth", "bt": 1.5}


def through_the_tube(scheme, backoff_db):
    channel = [FILTER, {"kind": "twt", "backoff_db": backoff_db}, FILTER]
    return Link(scheme=scheme, rolloff=0.35, channel=channel)


@pytest.mark.slow
def test_the_kernels_add_up_to_the_decision_variable():
    link, rng = through_the_tube("qam16", 9), np.random.default_rng(0)
    symbols = np.zeros(256, complex)
    symbols[np.arange(-3, 4)] = link.modulation.random_symbols(7, rng)
    unit = link.modulation.symbol_power**0.5
    a = symbols / unit
    summed = unit * sum(
        each.value * a[list(each.symbols)].prod() * a[list(each.conjugates)].conj().prod()
        for each in volterra.volterra_kernels(link, None)
    )
    for described, tolerance in (volterra.as_series(link), 1e-9), (link, 0.02):
        chain = Chain(described, 256)
        found = chain.detect(chain.propagate(chain.transmit(symbols)), design_setting(described))
        assert summed == pytest.approx(found[0], rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "backoff_db", "snr_db"), [("qpsk", 2, 9), ("qam16", 7, 18)])
def test_it_meets_counted_errors_near_saturation(scheme, backoff_db, snr_db):
    link = through_the_tube(scheme, backoff_db)
    counted = simulate(link, snr_db, errors=2000, seed=1, jobs=1).ber[0]
    assert required_snr(link, counted, method="volterra") == pytest.approx(snr_db, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "reason"),
    [
        (through_the_tube("qam16", 0), "needs a back-off of 6 dB"),
        (Link(scheme="qpsk"), "no amplifier"),
        (Link(scheme="qpsk", channel=[{"kind": "twt"}] * 2), "more than one"),
        (
            Link(scheme="qpsk", channel=[{"kind": "uplink-noise", "snr_db": 20}, {"kind": "twt"}]),
            "passes through the amplifier",
        ),
    ],
)
def test_refusals(link, reason):
    with pytest.raises(InputError, match=reason):
        predict(link, 10, method="volterra")


@pytest.mark.slow
def test_an_snr_at_which_the_higher_orders_matter_is_refused():
    with pytest.raises(InputError, match="orders above 7"):
        predict(through_the_tube("qam16", 6), 34, method="volterra")
