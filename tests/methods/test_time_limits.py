"""A deadline that passes at a given check, in place of a clock."""

import itertools
import math

import pytest

import pyomo_dopf as dopf
from pyomo_dopf.base import deadline
from pyomo_dopf.base.communication import SERIAL
from tests import grids


def solve_until(check, monkeypatch, case, **options):
    """The result if the time is up at that check, and how many checks were made."""
    checks, seconds_left = itertools.count(), deadline.seconds_left

    def left():
        return math.inf if seconds_left() == math.inf else 100 if next(checks) < check else -100

    with monkeypatch.context() as patch:
        patch.setattr(deadline, "seconds_left", left)
        return dopf.solve(case, time_limit=1000, **options), next(checks)


@pytest.mark.parametrize("method", ["btheta", "angle-admm", "ac-areas", "soc", "s-lopf"])
def test_a_solve_can_be_given_up_at_any_stage(method, monkeypatch):
    whole, count = solve_until(math.inf, monkeypatch, grids.ring(), method=method)
    assert whole.solved
    first, _ = solve_until(0, monkeypatch, grids.ring(), method=method)
    assert (first.status, first.iterations, first.tables) == ("time_limit", 0, {})
    for check in (count // 3, 2 * count // 3):
        result, _ = solve_until(check, monkeypatch, grids.ring(), method=method)
        assert result.status == "time_limit"
        assert bool(result.tables) == bool(result.iterations) == (result.max_violation >= 0)


def test_a_step_that_is_given_up_leaves_the_iterate_before_it(monkeypatch):
    _, count = solve_until(math.inf, monkeypatch, grids.ring(), method="ac")
    result, _ = solve_until(count - 1, monkeypatch, grids.ring(), method="ac")
    same = dopf.solve(grids.ring(), "ac", max_iterations=result.iterations)
    assert result.status == "time_limit"
    assert (result.objective, result.max_violation) == (same.objective, same.max_violation)


def test_a_point_is_dropped_if_its_outages_cannot_be_tried_in_time(monkeypatch):
    options = {"security": True, "soft_limits": True}
    whole, count = solve_until(math.inf, monkeypatch, grids.ring(), **options)
    result, _ = solve_until(count - 1, monkeypatch, grids.ring(), **options)
    assert whole.solved and (result.status, result.tables) == ("time_limit", {})


def test_one_of_several_processes_gives_up_only_where_none_waits():
    with deadline.deadline(-1):
        deadline.check_alone()
        with pytest.raises(deadline.OutOfTime), deadline.working_alone(SERIAL):
            list(deadline.checking([1]))
            pytest.fail("it went on")


def test_reading_is_given_up(monkeypatch):
    result, _ = solve_until(0, monkeypatch, "pglib:case5_pjm")
    assert (result.status, result.network) == ("time_limit", None)
