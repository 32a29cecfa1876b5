from dataclasses import replace

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.schedule import Schedule
from pyomo_dopf.grid.commitment.unit import FREE, Unit
from pyomo_dopf.grid.dc.point import ROWS, DcPoint
from pyomo_dopf.grid.network import Storage
from pyomo_dopf.results.verify_schedule import ScheduleReview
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


def review(case=CASE, skipped=(3,), **figures):
    zero = DcPoint.of_one_period(case.net)
    arrays = {name: np.repeat(getattr(zero, name), 4, axis=1) for name in ROWS}
    point = replace(zero, **arrays | {"pg": PG} | figures, skipped=np.array(skipped, dtype=int))
    schedule = Schedule(point, 1.0 * (PG > 0), 0 * PG, np.zeros((1, 4)))
    return ScheduleReview(case, schedule, dopf.partition(NET, 1), "matpower")


def test_a_sound_schedule():
    found = review()
    assert found.violation().size < 1e-12
    np.testing.assert_allclose(found.dc.seen[0].after.flow[0], PG[0])
    assert found.cost()[0] == pytest.approx(50 * PG.sum() + 7)


def test_an_outage_is_skipped_only_if_it_splits_the_grid():
    assert "skipped" in review(skipped=(1, 3)).violation().where


def test_nothing_is_shed_without_soft_limits():
    more = np.outer([0, 0.1, 0], [0, 0, 1, 0])
    violation = review(replace(CASE, demand=CASE.demand + more), shed=more).violation()
    assert (violation.size, violation.where) == (0.1, "shedding at bus 2 in period 3")


@pytest.mark.parametrize(
    ("charge", "discharge", "size", "where"),
    [
        (0.3, 0.3, 0.3, "choice of charging or discharging of storage 1 in period 2"),
        (0.05, 0.0, 0.05, "least charge rate of storage 1 in period 2"),
        (0.0, 0.15, 0.05, "least discharge rate of storage 1 in period 2"),
        (0.0, 0.7, 0.2, "energy of storage 1 in period 2"),
    ],
)
def test_each_rule_of_a_store(charge, discharge, size, where):
    sizes = {"energy": 0.5, "energy_max": 1, "charge_max": 1, "discharge_max": 1}
    sizes |= {"id": 1, "name": "", "bus": 1, "charge_min": 0.2, "discharge_min": 0.2}
    net = replace(NET, storage=Storage(**{name: [value] for name, value in sizes.items()}))
    when = np.array([[0.0, 1.0, 0.0, 0.0]])
    case = replace(CASE, net=net, demand=CASE.demand + np.outer([0, discharge - charge, 0], when))
    energy = 0.5 + (charge - discharge) * when.cumsum(axis=1)
    stored = {"charge": charge * when, "discharge": discharge * when, "energy": energy}
    violation = review(case, **stored).violation()
    assert (violation.size, violation.where) == (pytest.approx(size), where)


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
    violation = review(replace(CASE, units=(UNIT, replace(UNIT, **changes)))).violation()
    assert (violation.size, violation.where) == (pytest.approx(size), where)


@pytest.mark.parametrize(
    ("changes", "size", "words"),
    [
        ({"demand": CASE.demand + 0.1}, 0.3, "balance at bus 1"),
        ({"reserve": np.array([0, 0, 0.2, 0])}, 0.2, "reserve of the system in period 3"),
        ({"net": grids.edit(NET, "branches", 1, rate_a=0.6)}, 0.1, "rating of branch 2"),
        (
            {"emergency": np.array([1.3, 2, 2])},
            0.1,
            "after the loss of branch 2 in period 2",
        ),
    ],
)
def test_each_rule_of_the_grid(changes, size, words):
    violation = review(replace(CASE, **changes)).violation()
    assert violation.size == pytest.approx(size)
    assert words in violation.where
