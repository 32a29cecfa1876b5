"""Lazy rows as Pyomo constraints: seen by every reader, and reached, edited and priced by key."""

import io
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import gdp
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.opt import WriterFactory

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.problem import lazy_rows
from pyomo_dopf.grid.commitment.zones import make_zones
from pyomo_dopf.methods.base_point import base_point
from pyomo_dopf.models import btheta, kron_ptdf, lopf, ptdf, zonal_isf
from tests import commitments, grids

NET = dopf.read("pglib:case5_pjm")
COST, BINDING = 17479.897, 6
DRIVERS = [("dopf.lazy", {}), ("dopf.admm", {}), ("dopf.admm", {"step": "admm", "tol": 1e-6})]
ROWS = np.array([[1.0, 1.0], [0.0, 1.0], [1.0, 0.0]])


def solve(m, name="dopf.lazy", **options):
    results = pyo.SolverFactory(name).solve(m, **options)
    pyo.assert_optimal_termination(results)
    return results


def cost(m, name="dopf.lazy", **options):
    solve(m, name, **options)
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


def pair(rows=ROWS, upper=(5, 3, 9), kind=dopf.MatrixFamily):
    """At the optimum of -8, x + y <= 5 and y <= 3 bind, each with a dual of -1."""
    m = pyo.ConcreteModel()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.a, m.b = pyo.Block(), pyo.Block()
    m.a.x, m.b.y = pyo.Var(bounds=(0, 8)), pyo.Var(bounds=(0, 10))
    m.cost = pyo.Objective(expr=-m.a.x - 2 * m.b.y)
    m.room = dopf.LazyConstraint(kind([m.a.x, m.b.y], rows, upper=upper))
    return m


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "gurobi_direct", "gurobi_persistent"])
@pytest.mark.parametrize("solved_before", [False, True])
def test_other_solvers_see_every_row(name, solved_before):
    m, solver = ptdf.build(NET), pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        pytest.skip(f"no {name}")
    if solved_before:
        solve(m)
    if name.endswith("persistent"):
        solver.set_instance(m)
    solver.solve(m)
    assert pyo.value(m.objective) == pytest.approx(COST)
    assert len(m.limit) == len(NET.branches)


def test_a_persistent_solver_follows_the_family_and_the_rows():
    m, solver = pair(), NewSolverFactory("highs")
    assert solver.solve(m).incumbent_objective == pytest.approx(-8)
    m.room.family.upper[1] = 4
    assert solver.solve(m).incumbent_objective == pytest.approx(-9)
    m.room.family.matrix[0] = 1, 0.5
    assert solver.solve(m).incumbent_objective == pytest.approx(-11)
    m.room[0].deactivate()
    assert solver.solve(m).incumbent_objective == pytest.approx(-16)


@pytest.mark.parametrize("form", ["lp", "lp_v1", "nl", "nl_v1", "mps", "gams", "bar"])
def test_every_writer_writes_what_it_would_after_write_all_rows(form, tmp_path):
    texts = []
    for prepare in (lambda m: None, dopf.write_all_rows, lambda m: m.room.deactivate()):
        prepare(m := pair())
        WriterFactory(form)(m, str(tmp_path / "model"), lambda _: True, {})
        texts.append((tmp_path / "model").read_text())
    assert texts[0] == texts[1] != texts[2]


@pytest.mark.parametrize("name", ["dopf.lazy", "dopf.admm", "highs"])
def test_a_scaled_model_keeps_its_rows(name):
    m = ptdf.build(NET)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.pg] = 100
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(m)
    assert cost(scaled, name) == pytest.approx(COST)
    scaling.propagate_solution(scaled, m)
    assert pyo.value(m.objective) == pytest.approx(COST)
    assert abs(m.dual[m.limit["branch", BINDING]]) == pytest.approx(6232.2, rel=1e-4)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_rows_in_a_disjunct_hold_when_it_is_chosen(transformation):
    m = pair()
    m.low, m.none = gdp.Disjunct(), gdp.Disjunct()
    m.low.cap = dopf.LazyConstraint(dopf.MatrixFamily([m.b.y], [[1.0]], upper=1))
    m.none.cap = pyo.Constraint(expr=m.b.y <= 0)
    m.either = gdp.Disjunction(expr=[m.low, m.none])
    pyo.TransformationFactory(transformation).apply_to(m)
    assert cost(m) == pytest.approx(-6)


def test_rows_that_a_transformation_moves_are_not_lost():
    m = pair()
    pyo.TransformationFactory("contrib.constraints_to_var_bounds").apply_to(m)
    assert (m.b.y.ub, cost(m)) == (3, pytest.approx(-8))


def test_too_many_rows_stop_other_solvers_until_they_are_asked_for(monkeypatch):
    monkeypatch.setattr(lazy_rows, "MOST_COEFFICIENTS", 10)
    m = pair()
    with pytest.raises(dopf.InputError, match=r"room has up to 3 .*write_all_rows"):
        pyo.SolverFactory("highs").solve(m)
    assert cost(m) == pytest.approx(-8)
    dopf.write_all_rows(m)
    assert cost(m, "highs") == cost(m) == pytest.approx(-8)


class Unlisted(dopf.Family):
    """Has no list of its rows, and counts on those that were added to hold."""

    def __init__(self, variables, matrix, upper):
        super().__init__(variables)
        self.matrix, self.limits = matrix, np.array(upper, float)

    def violated(self, x, tol, added):
        keys = np.flatnonzero(self.matrix @ x - self.limits > tol)
        return keys, (self.matrix @ x - self.limits)[keys]

    def rows(self, keys):
        return self.matrix[keys], np.zeros(len(keys))

    def bounds(self, keys):
        return np.full(len(keys), -np.inf), self.limits[keys]


def test_a_family_that_cannot_list_or_skip_its_rows_says_so():
    m = pair(kind=Unlisted)
    assert cost(m) == pytest.approx(-8)
    for write in (dopf.write_all_rows, pyo.SolverFactory("highs").solve):
        with pytest.raises(dopf.InputError, match=r"room: .*write_all_rows.*all_keys"):
            write(m)
    m.room[1].deactivate()
    with pytest.raises(dopf.InputError, match=r"room\[1\] cannot be left out"):
        solve(m)


def test_looking_at_a_model_writes_no_further_rows():
    m, text = pair(), io.StringIO()
    solve(m)
    m.pprint(text)
    m.display(ostream=text)
    assert "a.x + b.y" in text.getvalue()
    for each in (m, m.clone()):
        assert each.nconstraints() == len(list(each.room[:])) == len(each.room) == 2
        assert sorted(each.room) == sorted(each.room.added) == [0, 1]
        assert [pyo.value(row.body) for _, row in sorted(each.room.items())] == [5, 3]
    assert len(dopf.solve(NET, "ptdf").model.limit) == 0


@pytest.mark.parametrize(("name", "options"), DRIVERS)
def test_every_row_has_its_dual(name, options):
    m = pair()
    solve(m, name, **options)
    assert [m.dual[m.room[k]] for k in range(3)] == pytest.approx([-1, -1, 0], abs=1e-3)
    assert [m.dual[m.room[k]] for k in m.room.added] == m.room.duals.tolist()


@pytest.mark.parametrize(("name", "options"), DRIVERS)
def test_deactivated_rows_are_left_out_even_of_a_warm_start(name, options):
    m = pair()
    m.more = dopf.LazyConstraint(dopf.MatrixFamily([m.a.x], [[1.0]], upper=1))
    first = solve(m, name, **options)
    m.room[1].deactivate()
    assert cost(m, name, warm_start=first, **options) == pytest.approx(-10, abs=1e-3)
    assert 1 not in m.room.added and m.room[1] not in m.dual
    m.room.deactivate()
    assert cost(m, name, warm_start=first, **options) == pytest.approx(-21, abs=1e-3)
    assert not len(m.room.added)
    m.room[1].activate()
    assert cost(m, name, **options) == pytest.approx(-7, abs=1e-3) == cost(m.clone(), "highs")
    m.more.deactivate()
    assert cost(m, name, **options) == pytest.approx(-14, abs=1e-3) == cost(m.clone(), "highs")
    m.room.activate()
    assert cost(m, name, **options) == pytest.approx(-8, abs=1e-3)


@pytest.mark.parametrize(("name", "options"), DRIVERS)
def test_edited_rows_and_fixed_variables_count(name, options):
    m = pair()
    first = solve(m, name, **options)
    m.room[1].set_value(m.b.y <= 4)
    dopf.write_all_rows(m)
    assert cost(m, name, warm_start=first, **options) == pytest.approx(-9, abs=1e-3)
    assert m.dual[m.room[1]] == pytest.approx(-1, abs=1e-3)
    m.room["mine"] = m.a.x <= 0.5
    assert cost(m, name, **options) == pytest.approx(-8.5, abs=1e-3)
    m.b.y.fix(1)
    assert cost(m, name, **options) == pytest.approx(-2.5, abs=1e-3) == cost(m, "highs")


@pytest.mark.parametrize("links", [None, "lines", "boundary"])
def test_a_limit_is_reached_by_its_id_before_it_is_written(links):
    net = grids.edit(NET, "branches", 0, id=40)
    m = kron_ptdf.build(net, 2, links=links) if links else ptdf.build(net)
    limits = [area.limit for area in m.area.values()] if links == "boundary" else [m.limit]
    twin = btheta.build(net)
    solve(m.clone())
    rows = []
    for limit in limits:
        with pytest.raises(KeyError, match="no row"):
            limit["branch", 1]
        if links != "boundary" or BINDING in limit.family.keys:
            rows.append(limit["branch", BINDING])
    assert cost(m) == pytest.approx(cost(twin))
    assert sum(m.dual[row] for row in rows) == pytest.approx(twin.dual[twin.limit[BINDING]])
    for row in (*rows, twin.limit[BINDING]):
        row.deactivate()
    assert cost(m) == pytest.approx(cost(twin)) and cost(twin) < COST - 1000


def test_a_position_still_gives_its_row_but_warns_that_it_is_no_id():
    m = ptdf.build(NET)
    solve(m)
    with pytest.warns(UserWarning, match=r"limit\['branch', id\]") as caught:
        assert m.limit[BINDING - 1] is m.limit["branch", BINDING]
    assert [each.filename for each in caught] == [__file__]
    assert BINDING - 1 in m.limit.added and ("branch", BINDING) in m.limit
    with warnings.catch_warnings(action="error"):
        assert [m.limit[key].name for key in m.limit] == [f"limit[{k}]" for k in m.limit.added]


def test_an_interface_has_a_name_and_a_conflict_gives_ids():
    net = grids.ring(**{"if": {"map": [[7, 1], [7, -6]], "lims": [[7, 900, 1000]]}})
    m = ptdf.build(net)
    row = m.limit["interface", 7]
    assert row.ub - row.lb == pytest.approx(1)
    results = pyo.SolverFactory("dopf.lazy").solve(m)
    assert "limit[interface,7]" in results.solver.message
    assert any(rows[index] is row for rows, index in results.outcome.conflict)


@pytest.mark.parametrize("family", ["internal_outages", "external_outages"])
def test_leaving_out_the_worst_outage_does_not_hide_the_next(family):
    instance = commitments.secure(commitments.small(hours=1))
    halves = np.array(list(commitments.halves(instance).values())) - 1
    m = zonal_isf.build(make_zones(instance, halves), soft_limits=True)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    solve(m)
    for lazy in lazy_rows.lazy_constraints(m):
        for key in lazy.added if lazy.local_name == family else ():
            lazy[key].deactivate()
    assert cost(m) == pytest.approx(cost(m.clone(), "highs"))


def test_written_rows_follow_a_new_demand_and_are_whole_despite_truncation():
    base = base_point(NET)
    m, exact = lopf.build(NET, base, "d", truncation=0.3), lopf.build(NET, base, "d")
    dopf.write_all_rows(m)
    for each in (m, exact):
        lopf.set_demand(each, NET.scale_load(1.02))
    dopf.write_all_rows(fresh := m.clone())
    assert cost(m, "highs") == pytest.approx(cost(fresh, "highs"))
    assert cost(m, "highs") >= cost(exact) - 1e-3


@pytest.mark.parametrize("name", ["dopf.lazy", "dopf.admm", "highs"])
def test_nan_is_refused_by_name_and_huge_bounds_are_none(name):
    for m in (pair(upper=(5, 3, np.nan)), pair(rows=ROWS * [[1], [1], [np.nan]])):
        with pytest.raises(dopf.InputError, match=r"room.* has NaN"):
            solve(m, name)
    m = pair(upper=(5, 1e19, 1e30))
    assert cost(m, name) == pytest.approx(-10, abs=1e-5)
    assert list(m.room) == [0]


class Following(dopf.Family):
    """The sum of the model's `z` is at most its `room`."""

    def __init__(self, m):
        super().__init__([], [-np.inf], [0.0])
        self.m = m

    @property
    def variables(self):
        return list(self.m.z.values())

    def refresh(self):
        self.room = self.m.room.value

    def violated(self, x, tol, added):
        keys = np.setdiff1d(np.flatnonzero([x.sum() - self.room > tol]), added)
        return keys, np.full(len(keys), x.sum() - self.room)

    def rows(self, keys):
        return np.ones((len(keys), len(self.variables))), np.full(len(keys), -self.room)


@pytest.mark.parametrize("name", ["dopf.lazy", "dopf.admm", "highs"])
def test_a_family_follows_params_and_gains_variables(name):
    m = pyo.ConcreteModel()
    m.room, m.z = (
        pyo.Param(mutable=True, initialize=3),
        pyo.Var(pyo.Any, dense=False, bounds=(0, 9)),
    )
    m.cost = pyo.Objective(expr=-m.z[0])
    m.limit = dopf.LazyConstraint(Following(m))
    assert cost(m, name) == pytest.approx(-3)
    m.room, m.cost.expr = 5, -m.z[0] - 2 * m.z[1]
    assert cost(m, name) == pytest.approx(-10)
    assert m.limit[0].upper == 5
