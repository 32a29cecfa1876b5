"""`ac-areas` gives the answer of `ac`, from a whole case, from split files and under MPI."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.base.status import Status
from pyomo_dopf.egret import solve_acopf
from pyomo_dopf.grid.network import PolynomialCost
from pyomo_dopf.methods import by_area
from pyomo_dopf.methods.by_area import solve_blocks
from pyomo_dopf.models import ac, ac_areas
from tests import grids, mpi
from tests.grids import branch, bus, dc_line, edit, gen
from tests.methods.test_ac_storage import with_store


def crowded():
    """All that `ac` models, with much of it on the ties between two areas."""
    net = grids.ring(
        "crowded",
        buses=[bus(7, kind=3, area=2, gs=2, bs=5), bus(8, 45, area=2), bus(9, 9, kind=4)],
        branches=[branch(7, 8), branch(1, 4, 0.3, 20, tap=0.97, shift=-3), branch(2, 5, on=0)],
        gens=[
            gen(7, 100, 25, c2=0.01),
            gen(6, 0, 45, pmin=-30, q=(-9, 0)),
            gen(3, 60, points=[(0, 0), (20, 240), (40, 700), (60, 1900)]),
        ],
        dc_lines=[dc_line(2, 8, -20, 20, loss0=1, loss1=0.02)],
        **{"if": {"map": [[1, 1], [1, -6]], "lims": [[1, -90, 90]]}},
    )
    net = edit(net, "generators", 1, q_cost=PolynomialCost((0.0, 10.0, 200.0)))
    net = edit(net, "dc_lines", 0, cost=PolynomialCost((5.0, 100.0)))
    net = edit(edit(net, "branches", 7, penalty=3.0), "interfaces", 0, penalty=2.0)
    return with_store(net, 3, r=0.05, x=0.1, qmin=-0.1, qmax=0.1, rating=0.2)


def assert_same(result, central):
    assert result.solved, result.message
    assert result.max_violation <= 1e-6
    assert result.objective == pytest.approx(central.objective, rel=1e-6)
    assert result.tables.keys() == central.tables.keys()
    for name, table in central.tables.items():
        assert list(result.tables[name]) == list(table)
        for column, expected in table.items():
            if expected.dtype == float:
                expected = pytest.approx(expected, abs=0.02, nan_ok=True)
            assert np.all(result.tables[name][column] == expected), (name, column)


@pytest.mark.parametrize("soft_limits", [False, True])
def test_a_case_and_its_split_files_give_the_central_tables(tmp_path, soft_limits):
    net = crowded()
    central = dopf.solve(net, "ac", soft_limits=soft_limits)
    assert central.branches.overload[8] > 1
    assert central.tables["interfaces"]["overload"][0] > 1
    dopf.split(net, tmp_path)
    for case in (net, tmp_path):
        result = dopf.solve(case, "ac-areas", soft_limits=soft_limits)
        assert result.details == {"areas": 2, "step": "newton"}
        assert_same(result, central)


def test_the_tables_name_the_areas_that_were_solved():
    result = dopf.solve(grids.ring(), "ac-areas", areas=dict(enumerate("aabbcc", 1)))
    assert "".join(result.buses.area) == "aabbcc"


def composed(m, home):
    m.solar = pyo.Var(bounds=(0, 0.2))
    dopf.inject(m, 4, m.solar)
    m.corridor = pyo.Constraint(expr=dopf.flow(m, 3) + dopf.flow(m, 4) >= -0.5)
    home(2).pd[6], home(2).qd[6] = 0.5, 0.2
    home(1).limit_from[1].deactivate()
    home(1).limit_to[1].deactivate()
    home(1).vm[1].setub(1.12)
    return m


def test_a_changed_model_is_solved_apart_and_centrally():
    whole, m = ac.build(grids.ring()), ac_areas.build(grids.ring())
    central = dopf.solve(composed(whole, lambda _: whole))
    assert central.buses.vm[1] > 1.11
    assert_same(dopf.solve(composed(m, m.area.__getitem__)), central)
    assert_same(dopf.solve(m, "central"), central)
    whole.pd[2] = m.area[1].pd[2] = 0.45
    assert_same(dopf.solve(m.clone()), dopf.solve(whole))


def test_admm_has_links_on_the_tie_flows_only_while_it_runs():
    net = grids.ODD["binding_angle_limit"]
    result = dopf.solve(m := ac_areas.build(net), step="admm")
    assert result.solved
    assert result.objective == pytest.approx(dopf.solve(net, "ac").objective, rel=1e-4)
    assert not any(row.active for row in m.tie_flow.values())


def test_a_checkpoint_and_a_warm_start_go_on(tmp_path):
    net, path = grids.ring(), tmp_path / "run"
    cold = dopf.solve(net, "ac-areas")
    assert not dopf.solve(net, "ac-areas", checkpoint=path, max_iterations=4).solved
    assert_same(dopf.solve(net, "ac-areas", checkpoint=path), cold)
    warm = dopf.solve(net, "ac-areas", warm_start=cold, load_scale=1.01)
    assert warm.solved
    assert warm.iterations < cold.iterations


def test_what_split_files_hold_and_it_does_not_model_is_refused(tmp_path):
    dopf.split(grids.ring(), tmp_path)
    with pytest.raises(dopf.InputError, match="guards against no contingency"):
        dopf.solve(tmp_path, "ac-areas", security=True)
    with pytest.raises(dopf.InputError, match="takes one period"):
        dopf.solve(tmp_path, "ac-areas", profile=[1.0, 0.9])
    assert "MW short" in dopf.solve(tmp_path, "ac-areas", load_scale=3).message


def test_a_case_with_no_solution_fails_and_says_where():
    result = dopf.solve(grids.INFEASIBLE["line_too_weak"], "ac-areas")
    assert result.status == "failed"
    assert "rating of branch 7 from bus 3 to bus 7 is violated by 0.16" in result.message


def test_soft_limits_that_go_unused_solve_what_the_first_attempt_did_not(monkeypatch):
    def hard_fails(model, monitor, *rest):
        if model.form.soft_limits:
            return solve_blocks(model, monitor, *rest)
        return monitor.outcome(Status.FAILED), "newton"

    monkeypatch.setattr(by_area, "solve_blocks", hard_fails)
    result = dopf.solve(crowded(), "ac-areas")
    assert result.details["fallbacks"] == ["started again with soft limits"]
    assert_same(result, dopf.solve(crowded(), "ac"))


def test_each_area_checks_with_its_neighbour_s_voltages(tmp_path):
    net = grids.ring()
    dopf.split(net, tmp_path)
    whole, apart = (
        dopf.solve(case, "ac-areas", step="admm", max_iterations=2) for case in (net, tmp_path)
    )
    assert apart.max_violation == pytest.approx(whole.max_violation)
    assert apart.max_violation > 1e-3
    assert apart.worst == whole.worst


def test_egret_s_call():
    found, expected = (
        solve_acopf(grids.ring(), solver_tee=False, method=each).data["system"]["total_cost"]
        for each in ("ac-areas", "ac")
    )
    assert found == pytest.approx(expected, rel=1e-6)


SCRIPT = """
import json, sys
from mpi4py import MPI
import pyomo.environ as pyo
import pyomo_dopf as dopf
from pyomo_dopf.models import ac_areas
from tests import grids

def summaries(comm):
    m = ac_areas.build(grids.ODD["interface"], comm=comm)
    m.cap = pyo.Constraint(expr=dopf.flow(m, 1) <= 0.6)
    dopf.inject(m, 4, 0.1)
    results = dopf.solve(sys.argv[1], "ac-areas", comm=comm), dopf.solve(m, comm=comm)
    return [[+r.solved, r.iterations, r.objective, *r.tables["buses"]["lmp_loss"]] for r in results]

many = summaries(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank:
    print(json.dumps([many, summaries(None)]))
"""


def test_two_ranks_give_the_answer_of_one_process(tmp_path):
    dopf.split(crowded(), tmp_path)
    printed = mpi.printed(SCRIPT, tmp_path)
    for many, one in zip(*json.loads(printed), strict=True):
        assert many[0]
        assert many == pytest.approx(one, rel=1e-6, nan_ok=True)
