from dataclasses import replace

import numpy as np
import pytest

from pyomo_dopf.grid.commitment.instance import FREE, Instance, Unit
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.results.verify_schedule import review
from tests import grids

NET = grids.network(
    [grids.bus(1, kind=3), grids.bus(2), grids.bus(3)],
    [grids.branch(1, 2, rate=100), grids.branch(1, 2, rate=100), grids.branch(2, 3)],
    [grids.gen(1), grids.gen(2)],
)
UNIT = Unit(
    np.tile([0.2, 2.0], (4, 1)),
    np.tile([10.0, 100.0], (4, 1)),
    np.full(4, FREE),
    initial_power=1.0,
    startup_costs=((1, 5.0), (2, 7.0)),
)
PG = np.array([[1.0, 1.4, 1.0, 1.0], [0.5, 0.0, 0.0, 0.5]])
CASE = Instance(
    NET, (UNIT, UNIT), np.outer([0, 1, 0], PG.sum(axis=0)), np.zeros(4), np.full(3, 1.5), (0, 1, 2)
)
SCHEDULE = replace(Schedule.zeros(CASE, 1), on=1.0 * (PG > 0), pg=PG)


def seen(case=CASE, schedule=SCHEDULE):
    return review(case, schedule, np.zeros(3, dtype=int), "matpower")


def test_a_sound_schedule():
    found = seen()
    assert found.violation.size < 1e-12
    assert found.skipped.tolist() == [2]
    np.testing.assert_allclose(found.after[0], PG[0])
    assert SCHEDULE.total_cost(CASE) == pytest.approx(50 * PG.sum() + 7)


@pytest.mark.parametrize(
    ("changes", "size", "where"),
    [
        ({"min_down": 3}, 1, "minimum time of generator 2 in period 4"),
        ({"min_up": 3}, 1, "minimum time of generator 2 in period 2"),
        ({"fixed": np.array([FREE, 1, FREE, FREE])}, 1, "state of generator 2 in period 2"),
        ({"ramp_down": 0.3}, 0.2, "ramp limit of generator 2 in period 1"),
        ({"ramp_up": 0.1, "initial_power": 0.1}, 0.3, "ramp limit of generator 2 in period 1"),
        ({"startup_limit": 0.4}, 0.1, "ramp limit of generator 2 in period 4"),
        ({"shutdown_limit": 0.4}, 0.1, "ramp limit of generator 2 in period 2"),
        ({"power": np.tile([0.6, 2.0], (4, 1))}, 0.1, "output limit of generator 2 in period 1"),
    ],
)
def test_each_rule_of_a_unit(changes, size, where):
    violation = seen(replace(CASE, units=(UNIT, replace(UNIT, **changes)))).violation
    assert (violation.size, violation.where) == (pytest.approx(size), where)


@pytest.mark.parametrize(
    ("changes", "size", "words"),
    [
        ({"demand": CASE.demand + 0.1}, 0.3, "balance at bus 1"),
        ({"reserve": np.array([0, 0, 0.2, 0])}, 0.2, "reserve of zone 1 in period 3"),
        ({"net": grids.edit(NET, "branches", 1, rate_a=0.6)}, 0.1, "rating of branch 2"),
        (
            {"emergency": np.array([1.3, 2, 2])},
            0.1,
            "after the loss of branch 2 from bus 1 to bus 2 in period 2",
        ),
    ],
)
def test_each_rule_of_the_grid(changes, size, words):
    violation = seen(replace(CASE, **changes)).violation
    assert violation.size == pytest.approx(size)
    assert words in violation.where
