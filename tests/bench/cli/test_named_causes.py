"""A saved APD keeps its peak, and a refusal names its cause."""

import numpy as np
import pytest

from dsp.noise.apd import apd_of
from instruments.files.readers.apd import read_apd, write_apd


def test_a_saved_apd_keeps_its_peak(tmp_path):
    apd = apd_of(np.random.default_rng(0).normal(size=(4000, 2)) @ [1, 1j])
    assert read_apd(write_apd(apd, tmp_path / "a.csv")).peak_db == apd.peak_db


@pytest.mark.parametrize("keys", [["connection=rf", "carrier=433 MHz"], ["connection=iq"]])
def test_a_baseband_scheme_is_named_as_the_cause(cli, here, keys):
    done = cli("predict", *(f"--set=link.{key}" for key in keys))
    assert done.status == 2 and "prs7 is a baseband scheme" in done.err
