"""The DC verifiers refute a point, a cost or a price that is a little wrong."""

from dataclasses import replace

import numpy as np
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.models import btheta
from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.results.dc_review import Part, Review
from tests import commitments, grids
from tests.plain_opf import random_case

pytestmark = pytest.mark.filterwarnings("ignore:.*charges and discharges at once")


@pytest.fixture(scope="module")
def solved():
    net = random_case(9, 3, storage=True, ramps=True)
    net = replace(net, branches=replace(net.branches, rate_c=np.full(len(net.branches), 0.3)))
    m = btheta.build(net, security=True, soft_limits=True, profile=[0.6, 1.05, 0.7])
    assert dopf.solve(m).solved
    return m.form.network, m.form.points(m)[0]


def review(solved, **changes):
    net, point = solved
    point = replace(
        point, **{name: change(getattr(point, name)) for name, change in changes.items()}
    )
    return Review([Part(net, np.ones(len(net.buses), dtype=bool), point)], "matpower", True)


def price_flaw(found):
    return found.price_flaw(1e-5, found.cost()[1])


def test_the_true_point_passes(solved):
    assert review(solved).violation().size < 1e-7 and not price_flaw(review(solved))


def test_the_flows_after_outages_are_those_of_fresh_solves(solved):
    net, (seen,) = solved[0], review(solved).seen
    injections = np.zeros((len(net.buses), 3))
    np.add.at(injections, net.branches.from_bus, seen.flows)
    np.add.at(injections, net.branches.to_bus, -seen.flows)
    lost = np.flatnonzero(~np.isin(net.branches.id, solved[1].skipped))
    fresh = np.abs([commitments.flows_without(net, injections, q) for q in lost]).max(axis=0)
    np.testing.assert_allclose(seen.after.flow, fresh, atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"overload": np.zeros_like}, "emergency rating of"),
        ({"skipped": lambda ids: np.append(ids, 1)}, "outage that was skipped"),
        ({"charge": lambda c: c + 1, "discharge": lambda d: d + 1}, "of storage"),
    ],
)
def test_a_wrong_point_is_refuted(solved, changes, rule):
    found = review(solved, **changes).violation()
    assert found.size > 1e-3 and rule in found.where


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"price": lambda p: p + 100 * (np.arange(len(p)) == 4)[:, None]}, "price at bus"),
        ({"price": lambda p: p + 500}, "duality gap"),
        ({"outage_prices": lambda rows: rows[:0]}, "price at bus"),
        ({"storage_state_price": np.zeros_like}, "duality gap"),
        ({"ramp_price": np.zeros_like}, "duality gap"),
    ],
)
def test_a_wrong_price_is_refuted(solved, changes, words):
    assert words in price_flaw(review(solved, **changes))


def test_a_solve_with_wrong_prices_or_a_wrong_cost_has_failed(monkeypatch):
    with monkeypatch.context() as patch:
        points = DcForm.points
        patch.setattr(
            DcForm, "points", lambda f, m: [replace(p, price=p.price + 100) for p in points(f, m)]
        )
        for method in ("btheta", "ptdf", "kron-admm"):
            result = dopf.solve(grids.triangle(), method)
            assert result.status == "failed" and "duality gap" in result.message
    monkeypatch.setattr("pyomo_dopf.models.parts.costs.costs.quadratic", lambda c: (0, 1, 0))
    result = dopf.solve(grids.triangle(), "btheta")
    assert result.status == "failed" and "its dispatch costs" in result.message


def test_a_price_is_its_reference_plus_congestion():
    buses = dopf.solve(grids.ODD["two_islands"]).buses
    assert buses.lmp_energy.tolist() == pytest.approx([buses.lmp[1]] * 6 + [buses.lmp[7]] * 2)
    assert (buses.lmp_energy + buses.lmp_congestion).tolist() == pytest.approx(buses.lmp.tolist())
