"""The released components of each builder's model, and the ids that index them."""

import functools
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.methods.base_point import base_point
from pyomo_dopf.models import (
    ac,
    angle_areas,
    btheta,
    component,
    kron_ptdf,
    lopf,
    lossy,
    nodal,
    ptdf,
)
from pyomo_dopf.results.verify_ac import verify_ac
from pyomo_dopf.results.verify_linear import verify_linear
from tests import grids


def renumbered(net):
    """Buses from 101, so that a bus number cannot be taken for a row."""
    return replace(net, buses=replace(net.buses, id=net.buses.id + 100))


NET = renumbered(grids.ring(dc_lines=[grids.dc_line(1, 4, 0, 10)]))
BUSES, BRANCHES, UNITS, DC_LINES = range(101, 107), range(1, 7), [1, 2], [1]
REFERENCE, WEST, TIES = [101], [101, 102, 103], [3, 6]
ANY = ()


@functools.cache
def base():
    return base_point(NET)


BUILDERS = {
    "btheta": lambda: btheta.build(NET, soft_limits=True),
    "ptdf": lambda: ptdf.build(NET, soft_limits=True),
    "kron_ptdf": lambda: kron_ptdf.build(NET, soft_limits=True),
    "kron_ptdf boundary": lambda: kron_ptdf.build(NET, soft_limits=True, links="boundary"),
    "angle_areas": lambda: angle_areas.build(NET, soft_limits=True),
    "ac": lambda: ac.build(NET),
    **{f"lopf {form}": lambda form=form: lopf.build(NET, base(), form) for form in "sdcp"},
    "lossy ptdf": lambda: lossy.build_ptdf(NET, base(), soft_limits=True),
    "lossy btheta": lambda: lossy.build_btheta(NET, base(), soft_limits=True),
    "component": lambda: component.build(NET),
    "nodal": lambda: nodal.build(NET),
}

# By block: the kind of component, its names, and keys that each of them must have.
_COST = (pyo.Expression, "cost", ANY)
_SOFT = [(pyo.Var, "shed", [102, 103]), (pyo.Var, "spill", ANY), (pyo.Var, "over under", [1, 2, 3])]
_SUPPLY = [(pyo.Var, "pg", UNITS), (pyo.Var, "dc", DC_LINES), _COST]
_BTHETA = [
    *_SUPPLY,
    *_SOFT,
    (pyo.Var, "va", BUSES),
    (pyo.Constraint, "balance", BUSES),
    (pyo.Constraint, "limit", BRANCHES),
]
_ON_LINES = [(pyo.Constraint, "balance", REFERENCE), (dopf.LazyConstraint, "limit", ANY)]
_AREAS = [(pyo.Block, "area", [1, 2]), (pyo.Constraint, "dc_tie", DC_LINES)]
_AREA = [(pyo.Var, "pg", [1]), (pyo.Var, "dc", DC_LINES), _COST, *_SOFT]
_LOPF = [*_SUPPLY, (pyo.Var, "qg", UNITS), (pyo.Expression, "move_cost", ANY)]
COMPONENTS = {
    "btheta": {"": _BTHETA},
    "ptdf": {"": [*_SUPPLY, *_SOFT, *_ON_LINES]},
    "kron_ptdf": {"": [*_AREAS, *_ON_LINES], "area[1]": _AREA, "area[2]": [(pyo.Var, "pg", [2])]},
    "kron_ptdf boundary": {"": _AREAS, "area[1]": _AREA},
    "angle_areas": {
        "": [
            *_AREAS,
            (pyo.Constraint, "consensus", [(1, 104), (1, 106), (2, 101), (2, 103)]),
            (pyo.Constraint, "tie_flow", TIES),
        ],
        "area[1]": [
            *_AREA,
            (pyo.Var, "va", [*WEST, 104, 106]),
            (pyo.Constraint, "balance", WEST),
            (pyo.Constraint, "limit", [1, 2, 3]),
        ],
    },
    "ac": {"": [*_SUPPLY, (pyo.Var, "qg", UNITS)]},
    "lopf s": {"": _LOPF},
    "lopf d": {"": _LOPF},
    "lopf c": {"": _LOPF},
    "lopf p": {"": _SUPPLY},
    "lossy ptdf": {"": [*_SUPPLY, *_SOFT, *_ON_LINES]},
    "lossy btheta": {"": _BTHETA},
    "component": {
        "": [
            (pyo.Block, "generator", UNITS),
            (pyo.Block, "line", BRANCHES),
            (pyo.Block, "bus", BUSES),
            (pyo.Block, "dc_line", DC_LINES),
        ],
        "generator[1]": [_COST, (pyo.Var, "pg qg", [None])],
        "line[1]": [
            _COST,
            (pyo.Var, "pf qf pt qt vm_from vm_to w_from w_to va_from va_to", [None]),
            (pyo.Constraint, "ohm_pf ohm_qf ohm_pt ohm_qt angle_limit limit_from limit_to", [None]),
        ],
        "bus[101]": [
            _COST,
            (pyo.Var, "w va", [None]),
            (pyo.Var, "power", ANY),
            (pyo.Constraint, "balance q_balance", [None]),
        ],
        "dc_line[1]": [
            _COST,
            (pyo.Var, "p_from q_from p_to q_to", [None]),
            (pyo.Constraint, "tie", [None]),
        ],
    },
    "nodal": {"": [(pyo.Block, "node", BUSES)], "node[105]": [_COST, (pyo.Var, "pg qg", [2])]},
}


@pytest.mark.parametrize("builder", BUILDERS)
def test_a_model_keeps_its_components(builder):
    m = BUILDERS[builder]()
    assert isinstance(m.objective, pyo.Objective)
    assert isinstance(m.dual, pyo.Suffix)
    for path, rows in COMPONENTS[builder].items():
        block = m.find_component(path) if path else m
        for kind, names, keys in rows:
            for name in names.split():
                assert isinstance(block.component(name), kind), (path, name)
                assert set(keys) <= set(block.component(name).keys()), (path, name)


def test_the_ac_point_can_be_verified():
    m = ac.build(NET)
    pyo.SolverFactory("dopf.lazy").solve(m)
    assert verify_ac(NET, ac.point(m)).size < 1e-6


def test_a_linearised_network_goes_on_a_block():
    m = pyo.ConcreteModel()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.hour = block = pyo.Block()
    lopf.add_network(block, NET, base(), lopf.Options("c"))
    elements = {"vm": 102, "va": 102, "pf": 1, "pt": 1, "qf": 1, "qt": 1}
    quantities = [lopf.quantity(block, name, element) for name, element in elements.items()]
    m.objective = pyo.Objective(expr=block.cost + block.move_cost)
    pyo.SolverFactory("dopf.lazy").solve(m)
    point, shared = lopf.point(block)[0], block.parts.response.own_losses
    assert all(each.value is not None for each in quantities)
    assert len(lopf.prices(block).real) == len(BUSES)
    assert verify_linear(NET, base(), point, own_losses=shared).size < 1e-5
