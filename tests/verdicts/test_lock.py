"""A loss of sync at which the DUT is said to meet its target."""

import pytest

from procedures.points.point import count_columns
from tests.verdicts.judging import Judged


@pytest.mark.parametrize(("locks_lower", "is_withheld"), [(True, True), (False, False)])
def test_a_loss_of_sync_just_above_the_result_is_excused_only_at_the_edge_of_lock(
    locks_lower, is_withheld
):
    counts = [(7.0, 700), (8.0, 200), *[(6.5, 1400)] * locks_lower]
    rows = [{"snr_db": db} | count_columns(10**6, errors, 0.95) for db, errors in counts]
    judged = Judged([*rows, {"snr_db": 7.2, "status": "no-sync"}], None, target=1e-3)
    assert ("lock" in judged.results) == is_withheld
