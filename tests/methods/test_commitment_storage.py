"""Storage, priced limits and a case's own horizon in a commitment."""

from dataclasses import replace

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.grid.commitment.egret_writer import egret_data
from pyomo_dopf.grid.commitment.generator import generate
from pyomo_dopf.grid.network import Horizon, Interfaces, Storage
from pyomo_dopf.models import commitment
from tests import commitments, grids

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_store(net, row, **columns):
    sizes = {"energy": 0.2, "energy_max": 0.6, "charge_max": 0.3, "discharge_max": 0.3}
    given = {"id": 1, "name": "", "bus": row} | sizes | columns
    return replace(net, storage=Storage(**{name: [value] for name, value in given.items()}))


def over(net, *loads, hours=1.0):
    """The network over periods, with all demand on its last bus, in MW."""
    demand = np.outer(np.arange(len(net.buses)) == len(net.buses) - 1, loads) / net.base_mva
    return replace(net, horizon=Horizon.of(net, demand), period_hours=hours)


def line(*gens, rate=0):
    buses = [grids.bus(1, kind=3), grids.bus(2, 100)]
    return grids.network(buses, [grids.branch(1, 2, rate=rate)], list(gens))


def test_a_store_gives_what_the_units_cannot_over_the_cases_own_periods():
    net = over(line(grids.gen(1, 100, 10)), 90, 120, hours=0.5)
    assert "in period 2" in dopf.commit(net, "central").message
    stored = with_store(net, 1, energy=0.07, charge_efficiency=0.75, discharge_cost=300.0)
    for method in ("central", "zonal-admm"):
        result = dopf.commit(stored, method)
        table = result.table("storage")
        assert result.solved, result.message
        np.testing.assert_allclose([table.ps, table.energy], [[-8, 20], [10, 0]], atol=1e-3)
        assert result.objective == pytest.approx(0.5 * (10 * 198 + 3 * 20))
        assert result.table("periods").load.tolist() == pytest.approx([90, 120])
    assert dopf.commit(stored, "central", hours=1).objective == pytest.approx(result.objective)


@pytest.mark.parametrize("method", ["central", "zonal-admm"])
def test_a_store_does_not_burn_power_by_doing_both_at_once(method):
    net = over(line(grids.gen(1, 200, -10)), 100, 100)
    net = with_store(net, 1, energy=0.6, charge_efficiency=0.5)
    result = dopf.commit(net, method)
    assert result.solved, result.message
    # It can only make room by 15 MW, and then fill that with 30.
    np.testing.assert_allclose(result.table("storage").ps, [15, -30], atol=0.01)
    assert not result.table("storage").simultaneous.any()
    assert dopf.solve(net, "ptdf").objective < result.objective - 100


def test_zones_with_stores_come_close_to_the_central_optimum():
    case = commitments.secure(commitments.small(8, hours=3))
    without = dopf.commit(case, "central").objective
    net = with_store(case.net, 6, charge_min=0.1, discharge_min=0.15, charge_efficiency=0.9)
    case = replace(case, net=net, case=net)
    best = dopf.commit(case, "central", mip_gap=0)
    result = dopf.commit(case, zones=commitments.halves(case), mip_gap=0.01)
    assert result.solved, result.message
    assert best.objective * (1 - 1e-6) <= result.objective <= 1.01 * best.objective < without
    assert dopf.commit(egret_data(case), "central", mip_gap=0).objective == pytest.approx(
        best.objective
    )


@pytest.mark.parametrize("way", ["central", "zonal-admm", "angles"])
@pytest.mark.parametrize("kind", ["branch", "interface"])
def test_a_limit_with_a_penalty_is_passed_at_that_price(kind, way):
    net = over(line(grids.gen(1, 200, 10), rate=70 * (kind == "branch")), 100, 60)
    if kind == "branch":
        net = grids.edit(net, "branches", 0, penalty=25.0)
    else:
        cut = {"members": [((1, -1.0),)], "lower": [-0.7], "upper": [np.inf], "penalty": [25.0]}
        net = replace(net, interfaces=Interfaces([1], [""], **cut))
    form, method = ("angles", "central") if way == "angles" else ("shift-factors", way)
    for soft_limits in (False, True):
        m = commitment.build(net, 2, form=form, keep_ratings=True, soft_limits=soft_limits)
        result = dopf.solve(m, method)
        assert result.solved, result.message
        assert result.objective == pytest.approx(1600 + 25 * 30, rel=1e-5)
        prices = result.table("prices").loc[2]
        np.testing.assert_allclose(
            [prices.lmp_energy, prices.lmp_congestion], [[10, 10], [25, 0]], atol=0.01
        )


def test_a_horizons_own_limits_ramps_and_outages_are_kept():
    net = over(grids.edit(grids.ring(), "branches", 1, guarded=True), 50, 80, 60, hours=0.5)
    pmax = net.horizon.pmax.copy()
    pmax[0] = [0.1, 0.4, 0.2]
    net = replace(net, horizon=replace(net.horizon, pmin=0 * pmax, pmax=pmax))
    net = grids.edit(net, "generators", 0, ramp_up=0.2, initial_power=0.05, has_initial_power=True)
    instance = generate(net)
    assert (instance.periods, instance.period_hours, instance.outages) == (3, 0.5, (1,))
    np.testing.assert_array_equal(instance.demand, net.horizon.pd)
    result = dopf.commit(net, "central", mip_gap=0)
    np.testing.assert_allclose(result.dispatch.iloc[0], [10, 20, 20], atol=1e-4)
    again = dopf.commit(result.to_model_data(), "central", mip_gap=0)
    assert again.objective == pytest.approx(result.objective)
