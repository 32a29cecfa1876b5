import copy
from dataclasses import replace

import pytest
from egret.data.model_data import ModelData
from egret.model_library.defn import RelaxationType
from egret.models import dcopf_losses as theirs
from pyomo.environ import SolverFactory, value

import pyomo_dopf as dopf
from pyomo_dopf import egret
from pyomo_dopf.grid.writers.egret_writer import to_egret
from tests import grids

BTHETA, PTDF = theirs.create_btheta_losses_dcopf_model, theirs.create_ptdf_losses_dcopf_model
BOTH = pytest.mark.parametrize("generator", [BTHETA, PTDF], ids=["btheta", "ptdf"])


def cost(md):
    return md.data["system"]["total_cost"]


def solved(md, generator, **options):
    return egret.solve_dcopf_losses(md, dcopf_losses_model_generator=generator, **options)


@pytest.fixture(scope="module")
def base():
    """The AC solution of a congested ring, with a lossy phase shifter and a shunt."""
    more = [grids.branch(1, 4, 0.3, 60, r=0.05, tap=0.97, shift=-3), grids.branch(3, 7, rate=50)]
    data = ModelData(to_egret(grids.ring(buses=[grids.bus(7, gs=5)], branches=more)))
    data.data["system"]["load_mismatch_cost"] = 25.0
    return egret.solve_acopf(data)


@pytest.mark.parametrize(
    ("generator", "options"),
    [
        (BTHETA, {}),
        (BTHETA, {"relaxation_type": RelaxationType.NONE}),
        (BTHETA, {"include_feasibility_slack": True}),
        (PTDF, {}),
        (PTDF, {"include_feasibility_slack": True}),
    ],
)
def test_the_cost_and_the_fields_are_egrets(base, generator, options):
    before = copy.deepcopy(base.data)
    ours = solved(base, generator, **options)
    assert base.data == before
    solver = SolverFactory("dopf.lazy")
    wanted = theirs.solve_dcopf_losses(
        base, solver, solver_tee=False, dcopf_losses_model_generator=generator, **options
    )
    assert cost(ours) == pytest.approx(cost(wanted), rel=1e-6)
    own = ("lmp", "p_balance_violation") if generator is BTHETA else ()
    for kind, fields in {"generator": ["pg"], "branch": ["pf"], "bus": ["va", "pl", *own]}.items():
        for name, element in wanted.elements(kind):
            found = ours.data["elements"][kind][name]
            assert "qlmp" not in found
            for field in fields:
                assert found.get(field, 0) == pytest.approx(element.get(field, 0), abs=1e-3)
    found, slack = (each.data["system"].get("p_balance_violation") for each in (ours, wanted))
    assert found == pytest.approx(slack, abs=1e-3)


@BOTH
def test_a_price_is_the_cost_of_one_more_megawatt(base, generator):
    costs = []
    for change in (-0.05, 0.05):
        md = base.clone()
        md.data["elements"]["load"]["load_2"]["p_load"] += change
        costs.append(cost(solved(md, generator)))
    md, results = solved(base, generator, return_results=True)
    assert results.result.branches.price.max() > 1
    price = md.data["elements"]["bus"]["2"]["lmp"]
    assert price == pytest.approx((costs[1] - costs[0]) / 0.1, rel=1e-3)
    made = sum(unit["pg"] for _, unit in md.elements("generator"))
    assert made - 205 == pytest.approx(sum(line["pfl"] for _, line in md.elements("branch")))


def test_the_relaxation_wastes_power_at_a_negative_price():
    net = grids.network(
        [grids.bus(1, kind=3), grids.bus(2, 50)],
        [grids.branch(1, 2, rate=100)],
        [grids.gen(1, 80, -10)],
    )
    assert cost(solved(net, BTHETA)) == pytest.approx(-800)
    assert cost(solved(net, BTHETA, relaxation_type="NONE")) == pytest.approx(-502.5, abs=0.1)


@BOTH
@pytest.mark.parametrize(
    "name",
    ["islands_joined_by_dc_line", "empty_island", "zero_impedance", "interface"],
)
def test_odd_grids_are_solved_and_verified(name, generator):
    net = grids.ODD[name]
    result = solved(egret.solve_acopf(net), generator, return_results=True)[1].result
    assert result.solved and result.max_violation < 1e-6
    assert result.objective == pytest.approx(dopf.solve(net, "btheta").objective, rel=0.1)


@BOTH
def test_the_verifier_refutes_a_model_with_a_row_gone(base, generator):
    model, _ = getattr(egret, generator.__name__)(base)
    model.loss[1].deactivate()
    assert "failed verification" in dopf.solve(model).message


def test_a_created_model_has_the_handles(base):
    model, _ = egret.create_ptdf_losses_dcopf_model(base)
    model.pd[4] += 0.25
    dopf.inject(model, 4, 0.25)
    result = dopf.solve(model)
    assert result.solved and result.buses.injected[4] == pytest.approx(25)
    md = solved(base, PTDF)
    assert value(model.obj) == pytest.approx(cost(md))
    assert 100 * value(dopf.flow(model, 7)) == pytest.approx(
        md.data["elements"]["branch"]["7"]["pf"]
    )


@BOTH
def test_a_penalty_prices_an_overload(base, generator):
    net = dopf.read(base)
    md = solved(grids.edit(net, "branches", 0, penalty=1.0), generator)
    assert md.data["elements"]["branch"]["1"]["pf_violation"] > 1
    assert cost(md) < cost(solved(base, generator))


def test_what_cannot_be_done_is_said(base):
    with pytest.warns(UserWarning, match="solve_acopf"):
        solved(grids.triangle(), PTDF)
    with pytest.raises(dopf.InputError, match="relaxation_type"):
        solved(base, PTDF, relaxation_type=RelaxationType.NONE)
    with pytest.raises(dopf.InputError, match="use ipopt"):
        solved(base, BTHETA, solver="highs")
    net = grids.triangle()
    with pytest.raises(dopf.InputError, match="not those of an AC solution"):
        solved(replace(net, buses=replace(net.buses, va=[0, 2, 0])), PTDF)
    with pytest.raises(egret.SolveError, match="infeasible"):
        solved(grids.INFEASIBLE["line_too_weak"], BTHETA)
