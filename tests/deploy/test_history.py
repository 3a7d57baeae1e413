from itertools import pairwise

from barymesh.results.history import Check, History
from barymesh_agent.metrics import spread


def test_a_long_run_makes_few_series_and_still_covers_all_of_it():
    history, series = History(), set()
    for number in range(1, 100_000, 37):
        history.add(Check(number, 1 / number, 0, 0, 0))
        shown = spread(history.checks, finished=False)
        assert len(shown) <= 64
        series |= {check.round for check in shown}
    assert len(series) < 300
    rounds = [check.round for check in spread(history.checks, finished=True)]
    assert (rounds[0], rounds[-1]) == (1, number)
    assert max(b - a for a, b in pairwise(rounds)) < number / 20


def test_there_is_nothing_to_show_before_the_first_check():
    assert spread([], finished=False) == []
