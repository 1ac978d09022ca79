"""A run that measured one link must not pass for the whole sweep that was asked of it."""


def test_pass_fail_does_not_pass_for_a_sweep(measure):
    keys = {"link.scheme": "qpsk", "limits.target": 1e-3}
    assert measure("pass-fail", keys, sweep="receiver.phase_error=0,30").verdict == "inconclusive"
