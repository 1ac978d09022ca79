"""Coded waveforms on each bench, against error rates from scripts that share nothing with it."""

import numpy as np
import pytest

import dsp
from bench.report.definitions import definitions_of
from dsp.bits import check_bits
from dsp.errors import InputError
from instruments.simulated.path.burst_receiver import receive_burst
from instruments.simulated.settings import Simulation

K7, SHORT_RS = {"kind": "convolutional"}, {"kind": "reed-solomon", "n": 20, "k": 12}
QPSK = {"link.scheme": "qpsk", "link.rolloff": 0.35, "link.pattern": "prbs9", "link.code": [K7]}
QPSK |= {"measure.axis": "ebn0"}
COUNTED = {"dut.theory": "none", "measure.bits": 400_000, "measure.errors": 1000}
RF = {"link.connection": "rf", "link.carrier": 868.3e6}
CARD = {"instruments.generator": {"driver": "sound-card", "options": {"loopback": 2}}}
CARD |= {"link.symbol_rate": 9600, "link.carrier": 9000, "dut.port": "COM3", "dut.data": "bytes"}


@pytest.mark.slow
@pytest.mark.parametrize("where", [{}, RF, CARD], ids=["rack", "rf", "sound card"])
def test_the_simulated_dut_gains_what_the_code_should(measure, where):
    """The K = 7 code needs 2.64 dB for a BER of 1e-3, and a factor of 1.6 is 0.17 dB."""
    found = measure("ber-curve", QPSK | where | COUNTED, snr="2.64")
    assert 1e-3 / 1.6 < found.rows[0]["ber"] < 1e-3 * 1.6
    assert found.rows[0]["clumping"] > 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "ebn0_db"),
    [
        ({"scheme": "prs7", "code": [K7]}, 7.2),
        ({"scheme": "qam16", "code": [SHORT_RS, K7 | {"rate": "3/4"}]}, 7.4),
        ({"scheme": "ncfsk4", "code": [K7 | {"interleaver": [4, 4]}]}, 5.4),
    ],
    ids=str,
)
def test_the_simulated_dut_errs_like_the_ideal_receiver_in_other_schemes(measure, link, ebn0_db):
    """Each count holds over 100 bursts, so a factor of 1.6 is over three deviations."""
    keys = QPSK | COUNTED | {f"link.{key}": value for key, value in link.items()}
    counted = measure("ber-curve", keys, snr=str(ebn0_db)).rows[0]["ber"]
    link, rng = dsp.Link(rolloff=0.35, **link), np.random.default_rng(1)
    modem, rate = dsp.modem_of(link), link.sps * link.symbol_rate
    burst = modem.modulate(bits := rng.integers(2, size=200_000), rate)
    noise = rng.standard_normal(2 * len(burst.samples)).view(complex)
    heard = burst.samples + modem.noise_deviation(ebn0_db, rate) * noise
    ideal = np.mean((modem.demodulate(heard, burst, ebn0_db) < 0) != bits)
    assert 5e-3 < ideal / 1.6 < counted < ideal * 1.6


@pytest.mark.slow
def test_a_coded_dut_s_noise_figure_is_found(measure):
    keys = QPSK | RF | {"simulation.noise_figure_db": 6, "limits.target": 1e-3}
    found = measure("sensitivity", keys | {"measure.precision_db": 0.1})
    assert found.results["noise_figure_db"].value == pytest.approx(6, abs=0.2)


@pytest.mark.slow
def test_a_floor_behind_the_decoder_is_counted_as_it_is(measure):
    keys = COUNTED | {"simulation.error_floor": 1e-3}
    assert measure("ber-curve", QPSK | keys, snr="7").rows[0]["errors"] == pytest.approx(
        400, abs=80
    )


@pytest.mark.parametrize("scheme", ["psk8", "oqpsk", "dbpsk", "ncfsk"])
def test_the_simulated_dut_finds_the_words_and_the_phase_of_a_burst(scheme):
    link = dsp.Link(scheme=scheme, rolloff=0.35, code=[SHORT_RS, K7 | {"rate": "3/4"}])
    rng, rate, modem = np.random.default_rng(1), link.sps * link.symbol_rate, dsp.modem_of(link)
    bits = rng.integers(2, size=3000, dtype=np.uint8)
    samples = 1j * np.pad(modem.modulate(bits, rate).samples, 1003)
    samples += modem.noise_deviation(14, rate) * rng.standard_normal(2 * len(samples)).view(complex)
    count = check_bits(bits, receive_burst(link, samples, rate, Simulation(), rng), tail=0)
    assert (count.trials, count.errors) == (3000, 0)


def test_what_has_no_decoder_refuses_a_code(measure):
    with pytest.raises(InputError, match="that a decoder leaves"):
        measure("quick-ber", QPSK)
    software = {
        f"instruments.{role}.driver": "software-receiver" for role in ("receiver", "error_counter")
    }
    with pytest.raises(InputError, match="has no decoder"):
        measure("ber-curve", QPSK | COUNTED | software, snr="3")


@pytest.mark.slow
def test_a_code_halves_the_spectral_efficiency_and_leaves_the_eye(measure):
    assert measure("spectrum", QPSK).results["spectral_efficiency"].value == pytest.approx(
        1 / 1.167, abs=0.02
    )
    assert measure("eye", QPSK).results["evm_percent"].value < 2


def test_a_dut_s_own_bit_rate_must_be_that_before_the_code(run):
    def transmit(bits):
        return np.repeat(2.0 * np.repeat(bits, 2) - 1, 4).astype(np.complex64)

    keys = {"dut.transmit": transmit, "dut.receive": np.sign, "dut.sample_rate": 8000}
    keys |= {"link": {"scheme": "bpsk", "symbol_rate": 1000, "code": [K7]}, "dut.bit_rate": 1000}
    with pytest.raises(InputError, match="information rate is 500 b/s"):
        run("ber-curve", keys | {"dut.theory": "none"}, snr="3")


def test_a_report_says_which_bits_eb_counts(run):
    keys = {"link": {"scheme": "bpsk", "symbol_rate": 1000, "code": [K7]}, "measure.axis": "ebn0"}
    keys |= {"dut.receive": lambda samples: samples.real > 0, "dut.theory": "none"}
    found = run("ber-curve", keys | {"measure.bits": 5000}, snr="3")
    assert "information bit at the DUT's input, at 500 b/s" in definitions_of(found)["Eb/N0"]
