import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_dopf.grid.areas.outages import Outages
from pyomo_dopf.grid.commitment.generator import generate
from pyomo_dopf.grid.commitment.zones import make_zones
from tests import commitments, grids

# Figure 1 of the paper: the first five lines are zone 1, whose slack is bus 1; zone 2's is bus 8.
LINES = [(1, 2), (1, 3), (1, 4), (2, 4), (3, 5), (4, 6), (5, 7), (6, 7), (6, 8), (7, 8)]
FIGURE_1 = [
    [0, -0.65, -0.06, -0.29, -0.12, -0.23, -0.19, -0.21],
    [0, -0.06, -0.81, -0.12, -0.62, -0.31, -0.44, -0.38],
    [0, -0.29, -0.12, -0.58, -0.25, -0.46, -0.38, -0.42],
    [0, 0.35, -0.06, -0.29, -0.12, -0.23, -0.19, -0.21],
    [0, -0.06, 0.19, -0.12, -0.62, -0.31, -0.44, -0.38],
    [0.62, 0.69, 0.44, 0.75, 0.25, -0.06, 0.06, 0],
    [0.38, 0.31, 0.56, 0.25, 0.75, 0.06, -0.06, 0],
    [0.08, 0.12, -0.04, 0.17, -0.17, 0.29, -0.29, 0],
    [0.54, 0.56, 0.48, 0.58, 0.42, 0.65, 0.35, 0],
    [0.46, 0.44, 0.52, 0.42, 0.58, 0.35, 0.65, 0],
]


def zonal_flows(zones, injections):
    """Every branch's flow, each from its zone's own injections and its w."""
    own = [injections[zone.rows["buses"]] * zone.owns[:, None] for zone in zones]
    seen = np.zeros((len(zones), zones[0].carry.shape[1], injections.shape[1]))
    for zone, n in zip(zones, own, strict=True):
        seen[zone.number, zone.shared] = zone.gamma @ n
    flows = np.zeros((sum(len(zone.rows["branches"]) for zone in zones), injections.shape[1]))
    for zone, n in zip(zones, own, strict=True):
        w = zone.carry @ (seen.sum(axis=0) - seen[zone.number])
        n[zone.boundary] += w
        grid = zones.boundary.grids.held[zone.number].grid
        flows[zone.rows["branches"]] = grid.flow_matrix @ zone.shift_factors.angles(n)
    return flows


def test_the_papers_eight_buses():
    buses = [grids.bus(k, 10, kind=3 if k == 1 else 1) for k in range(1, 9)]
    net = grids.network(buses, [grids.branch(*ends) for ends in LINES], [grids.gen(1)])
    zones = make_zones(generate(net, 1), np.repeat([0, 1], [5, 3]), of_line=np.repeat([0, 1], 5))
    bus_7 = zones[1].rows["buses"].tolist().index(6)
    np.testing.assert_allclose(zones[1].gamma[:, bus_7], [0.38, 0.62], atol=0.0051)
    unit = np.eye(8)
    to_1, to_8 = (zonal_flows(zones, unit - unit[:, [slack]]) for slack in (0, 7))
    np.testing.assert_allclose(np.vstack([to_1[:5], to_8[5:]]), FIGURE_1, atol=0.0051)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(grids.random_grids(6), st.integers(2, 4), st.integers(0, 1000))
def test_theorem_1_on_any_zones(net, count, seed):
    rng = np.random.default_rng(seed)
    area = rng.permutation(np.arange(len(net.buses)) % count)
    zones = make_zones(commitments.secure(generate(net, 1)), area)
    for zone in zones:
        np.testing.assert_allclose(zone.gamma.sum(axis=0), 1)
        assert zone.gamma.min() > -1e-12
    injections = rng.normal(size=(len(net.buses), 2))
    injections -= injections.mean(axis=0)
    flows = zonal_flows(zones, injections)
    np.testing.assert_allclose(flows, commitments.flows_without(net, injections, -1), atol=1e-9)

    outages, ids = Outages(zones.boundary), net.branches.id
    for number, lost in enumerate(outages.ids):
        q = ids.tolist().index(lost)
        factors = outages.factors(ids, np.full(len(ids), number))
        after = commitments.flows_without(net, injections, q)
        np.testing.assert_allclose(flows + np.outer(factors, flows[q]), after, atol=1e-8)
        others = np.isin(
            np.arange(len(ids)),
            next(z for z in zones if q in z.rows["branches"]).rows["branches"],
            invert=True,
        )
        assert outages.felt[number] or np.abs(factors[others]).max(initial=0) < 1e-9


def test_a_zone_holds_nothing_of_the_others():
    instance = commitments.small()
    area = np.arange(14) // 7
    for zone in make_zones(instance, area):
        assert not zone.instance.load[~zone.owns].any()
        assert (area[instance.net.generators.bus[zone.rows["generators"]]] == zone.number).all()
        assert zone.instance.case is None
