"""No command answers for a link that nobody described."""

import pytest

DUT = """
[dut]
transmit = "their-tx"
receive = "their-rx"
sample_format = "wav"
bit_rate = 1200
"""


@pytest.mark.parametrize(
    "words",
    [
        "predict",
        "predict --target 1e-3",
        "predict --eye",
        "simulate --snr 3",
        "service",
        "waveform --out a.wav",
        "apd predict example:class-a",
    ],
)
def test_a_dut_with_its_own_signal_and_no_link_is_refused(cli, here, words):
    (here / "bench.toml").write_text(DUT)
    done = cli(*words.split())
    assert (done.status, done.out) == (2, "") and "no [link] describes it" in done.err


def test_naming_the_scheme_is_enough(cli, here):
    (here / "bench.toml").write_text(DUT)
    done = cli("predict", "--snr", "6", "--set", "link.scheme=bpsk", "--set", "link.bit_rate=1200")
    assert done.status == 0 and "bpsk" in done.out
