"""Slips that are easily made in a procedure of one's own."""

import pytest

import bench
import dsp


def test_a_rate_that_is_stated_without_its_interval_still_has_it():
    def few_bits(notebook, bench):
        notebook.plan([{"snr_db": 22}])
        bench.set_up(notebook.link, 22)
        for point in notebook.todo():
            notebook.record(point, **bench.measure(22, most_trials=2000).columns)
        notebook.result("ber", notebook.rows[-1]["ber"], high=1e-9)

    run = bench.run(few_bits)
    assert run.results["ber"].value == 0
    assert run.verdict == "inconclusive"


def test_a_count_before_the_set_up_is_refused_by_name():
    def hasty(notebook, bench):
        bench.measure(18)

    with pytest.raises(dsp.InputError, match="set_up"):
        bench.run(hasty)
