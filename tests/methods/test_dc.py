"""The DC methods against PGLib's baseline, each other and finite differences."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.models.forms.dc import DcForm
from tests import grids
from tests.baseline import dc_costs

VARIANTS = {
    "btheta": {"method": "btheta"},
    "ptdf": {"method": "ptdf"},
    "kron": {},
    "kron-admm": {"step": "admm"},
    "kron-metric": {"step": "metric"},
    "kron-boundary": {"links": "boundary"},
    "kron-boundary-admm": {"links": "boundary", "step": "admm"},
    "kron-least-squares": {"reduction": "least-squares"},
    "angle": {"method": "angle-admm"},
    "angle-admm": {"method": "angle-admm", "step": "admm"},
}
DEFAULTS = ["btheta", "ptdf", "kron", "angle"]


@cache
def case(name):
    return dopf.read(f"pglib:{name}")


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_triangle_has_its_known_dispatch_and_prices(variant):
    result = dopf.solve(grids.triangle(), **VARIANTS[variant])
    assert result.status == "solved"
    assert result.objective == pytest.approx(2700, rel=1e-4)
    assert result.generators.pg.tolist() == pytest.approx([90, 60], abs=0.2)
    assert result.buses.lmp.tolist() == pytest.approx([10, 30, 50], abs=0.05)
    assert result.branches.loc[2, "pf"] == pytest.approx(80, abs=0.1)
    assert result.branches.loc[2, "price"] == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize("variant", DEFAULTS)
@pytest.mark.parametrize(
    "name",
    [
        "case5_pjm",
        "case24_ieee_rts__api",
        "case89_pegase",
        "case118_ieee__api",
        "case300_ieee",
        "case300_ieee__sad",
        "case500_goc__api",
    ],
)
def test_the_cost_is_pglibs_to_its_printed_digits(name, variant):
    result = dopf.solve(case(name), susceptance="powermodels", **VARIANTS[variant])
    assert result.solved
    assert f"{result.objective:.4e}" == dc_costs()[name]


@pytest.mark.parametrize("name", ["case1354_pegase", "case2746wp_k", "case3022_goc"])
def test_real_grids_solve_by_area_in_few_iterations(name):
    central, apart = dopf.solve(case(name), "ptdf"), dopf.solve(case(name))
    assert apart.solved
    assert apart.details["step"] == "newton"
    assert apart.iterations <= 35
    assert apart.objective == pytest.approx(central.objective, rel=1e-7)


@cache
def slope_at(row):
    net = case("case118_ieee")
    more = grids.edit(net, "buses", row, pd=net.buses.pd[row] + 1e-4)
    return (dopf.solve(more, "ptdf").objective - dopf.solve(net, "ptdf").objective) / 1e-2


@pytest.mark.parametrize("variant", [each for each in VARIANTS if each != "angle-admm"])
def test_prices_are_the_costs_derivatives(variant):
    result = dopf.solve(case("case118_ieee"), **VARIANTS[variant])
    for row in (0, 48, 68, 102):
        assert result.buses.lmp.iloc[row] == pytest.approx(slope_at(row), abs=0.02)


@cache
def central_answer(name):
    return dopf.solve(grids.ODD[name], "btheta")


@pytest.mark.parametrize("seed", [2, 5, 12, 22])
def test_the_newton_step_ends_on_a_border_of_no_impedance(seed):
    net = grids.ODD["zero_impedance"]
    labels = np.random.default_rng(seed).integers(3, size=len(net.buses))
    areas = dict(zip(net.buses.id.tolist(), labels.tolist(), strict=True))
    assert dopf.solve(net, "angle-admm", areas=areas, max_iterations=45).solved


@pytest.mark.parametrize("variant", ["kron", "kron-boundary", "kron-least-squares", "angle"])
def test_odd_grids_solve_alike_in_any_areas(variant):
    for number, (name, net) in enumerate(grids.ODD.items()):
        central = central_answer(name)
        labels = np.random.default_rng(number).integers(3, size=len(net.buses))
        areas = dict(zip(net.buses.id.tolist(), labels.tolist(), strict=True))
        apart = dopf.solve(net, areas=areas, **VARIANTS[variant])
        assert apart.solved, (net.name, apart.message)
        assert apart.objective == pytest.approx(central.objective, rel=1e-6), net.name
        loaded = central.buses.pd != 0
        prices = (each.buses.lmp[loaded].tolist() for each in (apart, central))
        assert next(prices) == pytest.approx(next(prices), abs=1e-2, nan_ok=True), net.name


@settings(max_examples=15, derandomize=True, deadline=None)
@given(grids.random_grids(), st.integers(1, 4), st.sampled_from(["lines", "boundary"]))
def test_the_stacked_areas_are_the_central_model(net, areas, links):
    central, apart = dopf.solve(net, "btheta"), dopf.solve(net, areas=areas, links=links)
    assert apart.solved
    assert apart.objective == pytest.approx(central.objective, rel=1e-6)
    assert dopf.solve(net, "ptdf").objective == pytest.approx(central.objective, rel=1e-6)


@pytest.mark.parametrize("variant", [*DEFAULTS, "kron-boundary", "kron-least-squares"])
def test_a_branch_that_carries_nothing_keeps_its_angle_limits(variant):
    net = grids.ring(branches=[grids.branch(1, 4, 0.0, angles=(-4, 4))])
    result = dopf.solve(net, susceptance="powermodels", **VARIANTS[variant])
    assert result.solved
    assert result.branches.pf[7] == 0
    assert result.buses.va[1] - result.buses.va[4] == pytest.approx(4, abs=1e-4)


@pytest.mark.parametrize("name", ["case1803_snem", "case1803_snem__api"])
def test_turning_opposed_transformers_round_explains_pglibs_snem_costs(name):
    net = case(name)
    lines = net.branches
    ends = list(zip(net.buses.id[lines.from_bus], net.buses.id[lines.to_bus], strict=True))
    known = set(ends)
    scale = np.where([f > t and (t, f) in known for f, t in ends], lines.tap**2, 1)
    turned = replace(net, branches=replace(lines, r=lines.r * scale, x=lines.x * scale))
    cost = dopf.solve(turned, "ptdf", susceptance="powermodels").objective
    assert f"{cost:.4e}" == dc_costs()[name]


def test_every_bus_can_be_its_own_area():
    result = dopf.solve(case("case14_ieee"), areas=14)
    assert result.objective == pytest.approx(dopf.solve(case("case14_ieee"), "ptdf").objective)


@pytest.mark.parametrize("solver", ["highs", "gurobi", "daqp", "clarabel", "ipopt"])
@pytest.mark.parametrize("method", ["btheta", "ptdf", "kron-admm"])
def test_every_solver_gives_the_same_cost_and_prices(method, solver):
    net = grids.ring()
    expected, result = dopf.solve(net), dopf.solve(net, method, solver=solver)
    assert result.solved
    assert result.objective == pytest.approx(expected.objective, rel=1e-4)
    assert result.buses.lmp.tolist() == pytest.approx(expected.buses.lmp.tolist(), abs=0.05)


@pytest.mark.parametrize(("method", "most"), [("kron-admm", 300), ("angle-admm", 2500)])
def test_the_papers_preset_reaches_its_table(method, most):
    result = dopf.solve(case("case73_ieee_rts"), method, preset="paper", susceptance="powermodels")
    assert result.solved
    assert result.objective == pytest.approx(183003, rel=1e-4)
    assert result.iterations < most
    assert result.history.penalty.tolist() == pytest.approx([1000] * result.iterations)


@pytest.mark.parametrize("variant", VARIANTS)
def test_infeasible_grids_say_what_is_short(variant):
    words = {
        "island_without_generation": "the island of bus 7 has 15 MW of load and no generation",
        "load_above_capacity": "20 MW short",
        "line_too_weak": "branch 7 from bus 3 to bus 7",
    }
    for name, net in grids.INFEASIBLE.items():
        result = dopf.solve(net, **VARIANTS[variant])
        assert result.status == "infeasible"
        assert words[name] in result.message
        assert result.iterations < 1000
        assert result.generators.empty


@pytest.mark.parametrize("variant", [*DEFAULTS, "kron-boundary", "kron-admm", "kron-boundary-admm"])
@pytest.mark.parametrize("name", ["case14_ieee__sad", "case118_ieee__sad"])
def test_cases_that_pglib_calls_infeasible_are(name, variant):
    assert dc_costs()[name] == "inf."
    result = dopf.solve(case(name), susceptance="powermodels", **VARIANTS[variant])
    assert result.status == "infeasible"
    assert result.iterations < 2000


@pytest.mark.parametrize("variant", [*DEFAULTS, "kron-boundary"])
def test_soft_limits_show_where_it_hurts(variant):
    def solve(name):
        result = dopf.solve(grids.INFEASIBLE[name], soft_limits=True, **VARIANTS[variant])
        assert result.solved
        return result

    assert solve("line_too_weak").branches.overload[7] == pytest.approx(15, abs=1e-3)
    assert solve("load_above_capacity").buses.shed.sum() == pytest.approx(20, abs=1e-3)
    assert solve("island_without_generation").buses.shed[[7, 8]].tolist() == pytest.approx([10, 5])
    net = grids.edit(grids.ODD["interface"], "generators", 1, pmax=0.9)
    result = dopf.solve(net, soft_limits=True, **VARIANTS[variant])
    assert result.table("interfaces").overload[1] == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize("variant", ["ptdf", "kron", "kron-admm", "kron-boundary-admm", "angle"])
def test_a_warm_start_saves_iterations(variant, tmp_path):
    net, options = case("case300_ieee"), VARIANTS[variant]
    first = dopf.solve(net, **options)
    first.save(tmp_path)
    again = dopf.solve(net, warm_start=tmp_path, **options)
    assert again.solved
    assert again.iterations <= 2
    cold = dopf.solve(net, load_scale=1.001, **options)
    warm = dopf.solve(net, load_scale=1.001, warm_start=first, **options)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-4)
    assert warm.iterations < cold.iterations


def test_a_warm_start_from_elsewhere_is_refused():
    first = dopf.solve(case("case57_ieee"))
    with pytest.raises(dopf.InputError, match="another network"):
        dopf.solve(case("case118_ieee"), warm_start=first)
    with pytest.raises(dopf.InputError, match="another model or partition"):
        dopf.solve(case("case57_ieee"), areas=3, warm_start=first)


@pytest.mark.parametrize("variant", ["ptdf", "kron", "kron-admm"])
def test_limits_return_the_last_iterate_with_its_true_status(variant):
    net, options = case("case300_ieee"), VARIANTS[variant]
    for status, limit in (
        ("iteration_limit", {"max_iterations": 1}),
        ("interrupted", {"callback": lambda progress: True}),
    ):
        result = dopf.solve(net, **options, **limit)
        assert (result.status, result.iterations) == (status, 1)
        assert result.max_violation > 1e-3
        assert len(result.generators) == len(net.generators)
    assert dopf.solve(net, time_limit=1e-6, **options).status == "time_limit"


@pytest.mark.parametrize("variant", ["kron", "kron-boundary-admm"])
def test_a_checkpoint_resumes_where_it_stopped(variant, tmp_path):
    net, options = case("case118_ieee"), {**VARIANTS[variant], "checkpoint": tmp_path / "run"}
    whole = dopf.solve(net, **VARIANTS[variant])
    assert dopf.solve(net, max_iterations=5, **options).status == "iteration_limit"
    resumed = dopf.solve(net, **options)
    assert resumed.history.index[0] == 6
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-4)
    with pytest.raises(dopf.InputError, match="another case"):
        dopf.solve(net, load_scale=0.9, **options)
    (tmp_path / "run").write_text("notes")
    with pytest.raises(dopf.InputError, match="not a pyomo-dopf checkpoint"):
        dopf.solve(net, **options)
    assert (tmp_path / "run").read_text() == "notes"


@pytest.mark.parametrize("variant", ["kron", "kron-admm"])
def test_workers_change_nothing(variant):
    one, two = (dopf.solve(case("case57_ieee"), workers=n, **VARIANTS[variant]) for n in (1, 2))
    assert (one.iterations, one.objective) == (two.iterations, two.objective)


def reading_wrongly(monkeypatch, **wrong):
    true_points = DcForm.points

    def points(form, model):
        (point,) = true_points(form, model)
        return [replace(point, **{k: change(getattr(point, k)) for k, change in wrong.items()})]

    monkeypatch.setattr(DcForm, "points", points)


def test_a_wrong_answer_is_not_called_solved(monkeypatch):
    reading_wrongly(monkeypatch, pg=lambda _: np.array([[1.0], [0.5]]))
    result = dopf.solve(grids.triangle(), "ptdf")
    assert result.status == "failed"
    assert result.max_violation == pytest.approx(0.1)
    assert "balance at bus" in result.message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "kron"}, "unknown method"),
        ({"method": "ptdf", "areas": 2}, "does not take the option 'areas'"),
        ({"aeras": 2}, "did you mean 'areas'"),
        ({"solver": "hihgs"}, "did you mean 'highs'"),
        ({"areas": 4}, "4 areas of 3 buses"),
        ({"tol": -1}, "positive"),
        ({"step": "newton", "rho": 1.0}, "does not take the option 'rho'"),
        ({"preset": "paper", "links": "lines"}, "boundary links"),
        ({"susceptance": "matpwr"}, "did you mean 'matpower'"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(dopf.InputError, match=words):
        dopf.solve(grids.triangle(), **options)
