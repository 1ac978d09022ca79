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


@pytest.mark.parametrize(("lost_db", "verdict"), [(10.9, "pass"), (14.0, "inconclusive")])
def test_a_dut_that_meets_its_target_wherever_it_locks_may_lose_sync_below(lost_db, verdict):
    rows = [{"snr_db": db} | count_columns(10**6, 20, 0.95) for db in (11.0, 12.0)]
    rows.append({"snr_db": lost_db, "status": "no-sync"})
    assert Judged(rows, None, target=1e-3, max_required_db=13).verdict == verdict


@pytest.mark.parametrize(("clean_bits", "is_withheld"), [(6000, True), (20_000, False)])
def test_short_counts_between_a_duts_losses_do_not_excuse_them(clean_bits, is_withheld):
    rows = [{"snr_db": db} | count_columns(clean_bits, 1, 0.95) for db in (7.6, 8.6)]
    rows.append({"snr_db": 8.0, "status": "lost-bits"} | count_columns(20_000, 4, 0.95))
    assert ("lock" in Judged(rows, None, target=1e-3).results) == is_withheld
