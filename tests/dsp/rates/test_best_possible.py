import math

import pytest

from dsp.rates.best_possible import best_frame_ebn0_db, capacity_ebn0_db


@pytest.mark.parametrize(
    ("bits", "dimensions", "fer", "needs_db"),
    [(64, 128, 1e-4, 2.98), (512, 600, 0.1, 1.60), (512, 1024, 0.1, 0.37), (1008, 3800, 0.1, -0.5)],
)
def test_the_normal_approximation_meets_a_separate_script(bits, dimensions, fer, needs_db):
    assert best_frame_ebn0_db(bits, dimensions, fer) == pytest.approx(needs_db, abs=0.006)


@pytest.mark.parametrize("bits_per_dimension", [0.001, 0.5, 5])
def test_long_frames_approach_capacity(bits_per_dimension):
    expected_db = 10 * math.log10((4**bits_per_dimension - 1) / (2 * bits_per_dimension))
    assert capacity_ebn0_db(bits_per_dimension) == pytest.approx(expected_db)
    longest_db = best_frame_ebn0_db(1e8, 1e8 / bits_per_dimension, 1e-3)
    assert longest_db == pytest.approx(expected_db, abs=0.01)


def test_errors_lower_the_limit_as_rate_distortion_theory_says():
    # At a BER of 0.11 only half of each bit is carried, as it is if half the frames are lost.
    half_db = capacity_ebn0_db(0.5) - 10 * math.log10(2)
    assert capacity_ebn0_db(1, 0.110028) == pytest.approx(half_db, abs=1e-4)
    assert capacity_ebn0_db(1, 0.5, frames=True) == pytest.approx(half_db)
    assert capacity_ebn0_db(1, 0.7) == capacity_ebn0_db(1, 1, frames=True) == -math.inf


@pytest.mark.parametrize(("bits", "dimensions"), [(8, 1e6), (8, 2), (10_000, 500)])
def test_any_frame_needs_more_for_fewer_errors(bits, dimensions):
    needs = [best_frame_ebn0_db(bits, dimensions, fer) for fer in (0.99, 0.5, 1e-2, 1e-9)]
    assert needs == sorted(needs)
