"""Storage in `ac`, against PowerModels' equations worked out by hand on one bus."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import pyomo_dopf as dopf
from pyomo_dopf.results.ac_error import point_of
from pyomo_dopf.results.verify_ac import verify_ac
from tests import grids


def with_store(net, bus, **columns):
    store = {"energy": 0.3, "energy_max": 1.0, "charge_max": 0.5, "discharge_max": 0.7}
    store |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, **columns}
    rows = {name: [value] for name, value in store.items()}
    return replace(net, storage=net.storage.with_rows(id=[1], name=[""], bus=[bus], **rows))


def one_bus(qd=0.0, price=20.0, **columns):
    """100 MW at a voltage of 1.1, with a generator that has no reactive power."""
    bus = grids.bus(1, 100, qd, kind=3, vmin=1.1)
    return with_store(grids.network([bus], [], [grids.gen(1, price=price, q=(0, 0))]), 0, **columns)


def stored(net):
    result = dopf.solve(net, "ac")
    assert result.solved, result.message
    return result, result.storage.loc[1]


def test_a_store_gives_its_energy_less_its_losses():
    losses = {"r": 0.1, "x": 0.2, "standby": 0.01, "q_standby": 0.02, "discharge_cost": 300.0}
    result, store = stored(one_bus(qd=10, qmin=-0.5, **losses))
    ps = brentq(lambda p: p - (0.3 * 0.8 - 0.01 - 0.1 * (p**2 + 0.1**2) / 1.1**2), 0, 1)
    assert [store.ps, store.qs, store.energy] == pytest.approx([100 * ps, 10, 0], abs=1e-3)
    assert result.objective == pytest.approx(20 * (100 - 100 * ps) + 3 * 24)
    assert "simultaneous_storage" not in result.details


def test_the_reactive_range_is_of_what_a_store_draws_before_its_losses():
    assert dopf.solve(one_bus(qd=10, qmax=0.5), "ac").status == "infeasible"
    _, store = stored(one_bus(qd=10, qmin=-0.13, x=0.5, q_standby=0.02))
    assert store.ps == pytest.approx(100 * np.sqrt(0.01 * 1.1**2 / 0.5 - 0.1**2), abs=1e-3)


def test_the_rating_is_of_apparent_power_and_spare_energy_is_not_wasted():
    result, store = stored(one_bus(qd=12, qmin=-1.0, rating=0.2, r=0.1, energy=0.9))
    assert [store.ps, store.charge] == pytest.approx([16, 0], abs=1e-3)
    assert store.discharge == pytest.approx(16 + 100 * 0.1 * 0.2**2 / 1.1**2, abs=1e-3)
    assert "simultaneous_storage" not in result.details


def test_charging_and_discharging_at_once_is_reported():
    with pytest.warns(UserWarning, match="storage 1 charges and discharges at once"):
        result, store = stored(one_bus(price=-5.0, energy=1.0))
    assert result.details["simultaneous_storage"] == 1
    assert [store.charge, store.discharge] == pytest.approx([50, 50 * 0.9 * 0.8], abs=1e-3)


def test_verification_and_the_power_flow_count_the_store():
    net = with_store(grids.ring(), 3, r=0.1, qmin=-0.2, qmax=0.2, rating=1.0)
    result, _ = stored(net)
    assert abs(dopf.ac_error(result).slack_mw) < 1e-4 and dopf.ac_error(result).max_violation < 1e-6
    assert 0 < dopf.ac_error(dopf.solve(net, "btheta")).slack_mw < 5
    point = point_of(net, result.tables)
    for change, where in (
        ({"r": 0.0}, "output of storage 1"),
        ({"energy": 0.2}, "energy of storage 1"),
        ({"rating": 0.1}, "rating of storage 1"),
        ({"qmin": 0.19}, "reactive limit of storage 1"),
    ):
        assert verify_ac(grids.edit(net, "storage", 0, **change), point).where == where
    with pytest.raises(dopf.InputError, match="another network"):
        dopf.ac_error(result, grids.ring())
