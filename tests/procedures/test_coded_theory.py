import pytest

from dsp.errors import InputError
from dsp.link import Link
from procedures.points.coded_curve import is_best_decoded

K7 = {"kind": "convolutional"}
FILTERED = {"link.scheme": "bpsk", "link.code": [K7], "link.receiver.timing_error": 0.2}


@pytest.mark.parametrize(
    ("keys", "is_best"),
    [
        ({"code": [K7]}, True),
        ({"code": [K7], "scheme": "qam16"}, False),
        ({"code": [K7 | {"decisions": "hard"}]}, False),
        ({"code": [K7], "channel": [{"kind": "rayleigh", "doppler": 5}]}, False),
        ({"code": "reed-solomon"}, False),
        ({"code": "ccsds"}, False),
    ],
)
def test_only_a_decoder_of_maximum_likelihood_is_a_bound(keys, is_best):
    assert is_best_decoded(Link(**{"scheme": "qpsk"} | keys)) is is_best


@pytest.mark.slow
def test_a_target_beyond_the_simulation_is_refused_before_the_run(measure):
    with pytest.raises(InputError, match=r"too rare to simulate; set dut\.theory"):
        measure("ber-curve", FILTERED | {"limits.target": 1e-9, "limits.max_loss_db": 1})
