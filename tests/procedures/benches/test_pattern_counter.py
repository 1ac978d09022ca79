from unittest.mock import Mock

from instruments.roles import Gate
from procedures.benches.pattern_counter import PatternCounter


def counter_that_gives(*gates):
    driver = Mock(**{"synchronise.return_value": True, "count.side_effect": gates})
    return driver, PatternCounter(driver, receiver=Mock())


def test_a_gate_ends_with_its_record_and_one_that_runs_over_is_worth_one_pass():
    driver, counter = counter_that_gives(Gate(4000, 40))
    count = counter.count(10**6, 50, record_bits=1000)
    driver.count.assert_called_once_with(1000, 50)
    assert (count.trials, count.errors) == (1000, 10)


def test_the_pattern_is_sought_only_after_a_fault_or_a_change_of_the_signal():
    driver, counter = counter_that_gives(Gate(100, 1), Gate(0, 0, "slipped"))
    searches = []
    for step in [lambda: counter.count(100, None)] * 2 + [counter.lose_pattern]:
        step()
        assert counter.find_pattern()
        searches.append(driver.synchronise.call_count)
    assert searches == [0, 1, 2]
