"""The Pyomo blocks, alone and beside the kernels."""

import pyomo.environ as pyo
import pytest

import pyomo_dopf as dopf
from pyomo_dopf.models import component
from tests import grids, mpi


def solve(net, **options):
    return dopf.solve(net, "component-admm", **options)


def central_cost(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("dopf.lazy").solve(model))
    return model.objective()


def everything():
    """A small grid with a tap, a shifter, a shunt, a DC line, an interface and binding limits."""
    return grids.network(
        [grids.bus(1, kind=3), grids.bus(2, 20, gs=3, bs=15), grids.bus(3, 150, vmin=0.99)],
        [
            grids.branch(1, 2, tap=0.97, shift=-2, angles=(-1, 1)),
            grids.branch(1, 3, rate=60, b=0.04),
            grids.branch(2, 3),
        ],
        [grids.gen(1, price=10, c2=0.01), grids.gen(2, points=[(0, 0), (50, 900), (200, 6000)])],
        [grids.dc_line(1, 3, 0, 10, loss0=0.5, loss1=0.03)],
        **{"if": {"map": [[1, 1], [1, 2]], "lims": [[1, -80, 80]]}},
    )


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}, {"soft_limits": True}], ids=str)
def test_kernels_and_blocks_give_the_same_iterates(options):
    kernels, blocks = (
        solve(everything(), blocks=which, max_iterations=24, **options)
        for which in ("kernels", "pyomo")
    )
    assert kernels.details["pyomo_blocks"] == 0 and blocks.details["pyomo_blocks"] >= 11
    columns = ["objective", "primal", "dual", "penalty"]
    ours, theirs = (each.history[columns].to_numpy() for each in (kernels, blocks))
    # Beside the huge prices of soft limits, Ipopt keeps fewer digits.
    digits = 1e-3 if "soft_limits" in options else 1e-5
    assert ours == pytest.approx(theirs, rel=digits, abs=1e-5)
    for table, columns in (("buses", ["vm", "va", "lmp", "lmp_q"]), ("branches", ["price"])):
        ours, theirs = (each.table(table)[columns].to_numpy() for each in (kernels, blocks))
        assert ours == pytest.approx(theirs, abs=1e-2)


@pytest.mark.parametrize("preset", [None, "paper"])
def test_the_model_is_the_ac_problem(preset):
    expected = dopf.solve(everything(), "ac").objective
    assert central_cost(component.build(everything(), preset=preset)) == pytest.approx(expected)


def changed(net):
    """case9 with a changed line, generator and bus, and a battery."""
    model = component.build(net)
    model.line[1].cap = pyo.Constraint(expr=model.line[1].pf <= 0.7)
    model.generator[3].cost.expr += 2000 * model.generator[3].pg ** 4
    model.bus[5].w.setub(1.0)
    model.battery = battery = pyo.Block()
    battery.p, battery.q = pyo.Var(bounds=(0, 0.2)), pyo.Var(bounds=(0, 0))
    battery.cost = pyo.Expression(expr=500 * battery.p)
    component.connect(model, battery, bus=7)
    return model


def test_changed_blocks_fall_back_and_the_rest_stay_batched():
    net = dopf.read("matpower:case9")
    model = changed(net).clone()
    result = solve(net, model=model)
    assert result.solved and result.details["pyomo_blocks"] == 4
    assert result.branches.pf[1] == pytest.approx(70, abs=0.1)
    assert result.buses.vm[5] == pytest.approx(1, abs=1e-4)
    assert model.battery.p.value == pytest.approx(0.2) and result.buses.pd[7] == pytest.approx(80)
    assert model.objective() == pytest.approx(result.objective)
    assert central_cost(model) == pytest.approx(result.objective, rel=1e-4)
    prices = [model.dual[bus.balance] / 100 for bus in model.bus.values()]
    assert result.buses.lmp.to_numpy() == pytest.approx(prices, abs=0.05)


def test_changed_blocks_under_mpi():
    script = (
        "import pyomo_dopf as dopf; from mpi4py import MPI\n"
        "from tests.models.test_component import changed\n"
        "net = dopf.read('matpower:case9')\n"
        "options = {'model': changed(net), 'max_iterations': 4, 'comm': MPI.COMM_WORLD}\n"
        "result = dopf.solve(net, 'component-admm', **options)\n"
        "MPI.COMM_WORLD.rank or print(result.objective, result.buses.lmp[5])"
    )
    net = dopf.read("matpower:case9")
    serial = solve(net, model=changed(net), max_iterations=4)
    printed = mpi.printed(script)
    expected = [serial.objective, serial.buses.lmp[5]]
    assert [float(word) for word in printed.split()] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.generator[1].pg.fix(0.5),
        lambda m: m.line[2].limit_to.deactivate(),
        lambda m: m.line[2].limit_to.set_value(m.line[2].pt >= -0.5),
        lambda m: m.bus[1].add_component("goal", pyo.Objective(expr=m.bus[1].w)),
    ],
)
def test_every_kind_of_change_is_seen(change):
    net, model = grids.triangle(), component.build(grids.triangle())
    assert solve(net, model=model, max_iterations=2).details["pyomo_blocks"] == 0
    change(model)
    assert solve(net, model=model, max_iterations=2).details["pyomo_blocks"] == 1


def test_a_block_with_no_solution_is_named():
    model = component.build(grids.triangle())
    model.generator[2].floor = pyo.Constraint(expr=model.generator[2].pg >= 5)
    result = solve(grids.triangle(), model=model)
    assert result.status == "failed" and "generator[2]" in result.message


def _across(block, model):
    block.across = pyo.Constraint(expr=model.line[1].pf + model.line[2].pf <= 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: _across(m, m), "inside the blocks only"),
        (lambda m: _across(m.line[1], m), r"line\[1\] uses line\[2\].pf"),
        (lambda m: m.add_component("stray", pyo.Block()), "stray is not connected"),
        (lambda m: m.line[1].deactivate(), "deactivated|inside the blocks only"),
        (lambda m: component.connect(m, m.line[1], 9), "no bus 9"),
        (lambda m: component.connect(m, m.bus[1], 1), "variables p and q"),
    ],
)
def test_changes_that_would_be_lost_are_refused(change, words):
    model = component.build(grids.triangle())
    with pytest.raises(dopf.InputError, match=words):
        change(model)
        solve(grids.triangle(), model=model)


@pytest.mark.parametrize("options", [{"load_scale": 1.1}, {"soft_limits": True}])
def test_a_model_of_another_problem_is_refused(options):
    with pytest.raises(dopf.InputError, match="built for another"):
        solve(grids.triangle(), model=component.build(grids.triangle()), **options)
