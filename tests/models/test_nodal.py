import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.nonconvex.star import Star
from pyomo_dopf.algorithms.nonconvex.star_node import NodeSolver
from pyomo_dopf.algorithms.problem.components import stated_constraints
from pyomo_dopf.methods.nodal_sdp import channels_report, currents_report, solve_model
from pyomo_dopf.models import nodal
from pyomo_dopf.results.verify_ac import verify_ac
from pyomo_dopf.solvers.backends.shor import ShorSolver
from pyomo_dopf.solvers.qcqp import compile_qcqp
from tests import grids

NET = grids.ODD["tap_and_shift"]


@pytest.mark.parametrize("reduced", [True, False])
def test_solved_centrally_the_model_is_the_ac_problem(reduced):
    model = nodal.build(NET, reduced=reduced)
    pyo.SolverFactory("dopf.lazy", solver="ipopt").solve(model)
    assert pyo.value(model.objective) == pytest.approx(dopf.solve(NET, "ac").objective, rel=1e-6)
    assert verify_ac(NET, model.form.point(model)).size < 1e-6


@pytest.mark.parametrize("bus", [1, 3, 4])
def test_the_relaxation_in_voltages_equals_that_in_nodal_variables(bus):
    report = channels_report(nodal.build(NET).node[bus])
    flat = np.tile([1.0, 0.0], len(report.variables) // 2)
    target = report.matrix @ flat + np.random.default_rng(bus).normal(0, 0.2, len(report.matrix))
    found, sizes = [], []
    for reduced in (True, False):
        model = nodal.build(NET, reduced=reduced)
        block = model.node[bus]
        program = compile_qcqp(stated_constraints(block), block.cost / 2000, block.parts.v)
        solver = ShorSolver(program, report.matrix, program.values())
        assert max(solver.orders) == len(flat) + 1 - (bus == 1)
        found.append(solver.solve(target, 20.0))
        sizes.append(program.size)
    assert sizes[1] == sizes[0] + 10 + 8 * len(block.parts.node.flows)
    assert found[0].objective == pytest.approx(found[1].objective, rel=1e-6)
    assert found[0].moments == pytest.approx(found[1].moments, abs=5e-3)


def test_a_certified_local_solve_is_the_relaxations_answer():
    net = dopf.read("pglib:case14_ieee__api")
    star, random = Star(nodal.build(net), currents_report, 2000.0), np.random.default_rng(0)
    for spoke, part in zip(star.spokes, star.parts, strict=True):
        target = (star.fit @ star.values())[part] + random.normal(0, 0.5, len(spoke.outputs))
        node = NodeSolver(spoke)
        assert node.solve(target, 5.0, 1e-8) == "solved"
        assert node.local.is_certified(5.0)
        relaxed = ShorSolver(spoke.program, spoke.outputs, spoke.program.values()).solve(target, 5)
        assert relaxed.moments[-1, :-1] == pytest.approx(node.local.output(), abs=2e-3)


def test_a_users_constraint_and_a_fixed_output_hold_on_the_star():
    net = grids.ODD["generators_on_one_bus"]
    model = nodal.build(net)
    model.node[5].pg[3].fix(0.05)
    model.node[1].cap = pyo.Constraint(expr=model.node[1].pg[1] <= 0.7)
    answer = solve_model(net, model)
    assert answer.verdict().status == "solved"
    assert answer.tables["generators"]["pg"][[0, 2]] == pytest.approx([70, 5], abs=1e-2)
    assert model.dual[model.node[1].cap] < 0
