"""`compare` and `dopf compare`."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyomo_dopf as dopf
from pyomo_dopf.cli import main
from pyomo_dopf.methods import ac, central_dc
from pyomo_dopf.methods.table import METHODS
from tests import grids
from tests.results.pages import ODD_NAMES, Page


def test_the_figures_are_those_of_separate_solves():
    net = grids.ring()
    comparison = dopf.compare(net, ["btheta", "ac", "d-lopf"])
    dc, exact = dopf.solve(net, "btheta"), dopf.solve(net, "ac")
    row, prices = comparison.table.loc["btheta"], (dc.buses.lmp - exact.buses.lmp).abs()
    assert (list(comparison), comparison.reference) == (["btheta", "ac", "d-lopf"], "ac")
    assert row.gap_percent == pytest.approx(100 * (dc.objective / exact.objective - 1))
    assert (row.price_error, row.max_price_error) == pytest.approx((prices.mean(), prices.max()))
    assert row.ac_flow_error_mw == pytest.approx(dopf.ac_error(dc).flow_error_mw)
    assert row.ac_flow_error_mw > 0.1 > 1e-4 > comparison.table.ac_flow_error_mw["ac"]
    bars = comparison.plot("objective", Figure().add_subplot()).patches
    assert [bar.get_width() for bar in bars] == list(comparison.table.objective)


@pytest.mark.parametrize(("scale", "solves"), [(None, 1), (1.05, 2)])
def test_the_linearised_methods_share_one_base_point(monkeypatch, scale, solves):
    alone = dopf.solve(grids.ring(), "c-lopf", load_scale=scale)
    calls, real = [], ac.solve_model
    monkeypatch.setattr(ac, "solve_model", lambda *given: calls.append(1) or real(*given))
    comparison = dopf.compare(grids.ring(), "c-lopf, lossy-ptdf, ac", load_scale=scale)
    assert comparison.solved
    assert len(calls) == solves
    assert comparison["c-lopf"].objective == pytest.approx(alone.objective, rel=1e-9)


def test_options_go_to_the_methods_that_take_them():
    methods = {"ac": {}, "kron-admm": {}, "two": {"method": "kron-admm", "areas": 2}}
    comparison = dopf.compare("demo", methods, areas=4, reference="ptdf")
    assert (next(iter(comparison)), comparison.reference) == ("ptdf", "ptdf")
    assert [comparison[name].details["areas"] for name in ("kron-admm", "two")] == [4, 2]
    assert comparison.table.gap_percent["two"] == pytest.approx(0, abs=1e-3)
    assert dopf.compare(grids.triangle(), ["ac", "btheta"], solver="highs").solved


@pytest.mark.parametrize(
    ("methods", "options", "message"),
    [
        ("btheta,ac", {"areas": 2}, "none of btheta, ac takes the option 'areas'; it is for kron"),
        ("btheta", {"time_limt": 2}, "did you mean 'time_limit'"),
        ("btheta", {"solver": "ipopt"}, "takes the solver 'ipopt'"),
        ("btheta", {"time_limit": -1}, "positive"),
        ("btheta,ac", {"susceptance": "matpowr"}, "did you mean 'matpower'"),
        ("btheta,kron-admm", {"areas": 9}, "9"),
        ("kron-admm", {"links": "line"}, "did you mean 'lines'"),
        ("kron-admm,angle-admm", {"checkpoint": "file"}, "cannot share"),
        ("btheta", {"reference": "ptfd"}, "did you mean 'ptdf'"),
        ("bteta", {}, "did you mean 'btheta'"),
        ("ptdf,ptdf", {}, "twice"),
        ([], {}, "no methods"),
        ("kron-admm", {"steps": "adm"}, "did you mean 'admm'"),
        ("kron-admm", {"steps": "atc,atc"}, "twice"),
        ("kron-admm", {"steps": []}, "no steps"),
        ("kron-admm", {"steps": "atc", "step": "app"}, "either"),
        ("kron-admm", {"steps": "newton", "rho": 1}, "has a step that takes the option 'rho'"),
        ("btheta", {"steps": "atc"}, "need a method that takes one"),
        ({"btheta": {"areas": 2}}, {}, "btheta does not take"),
        ({"mine": "btheta"}, {}, "map names to options"),
    ],
)
def test_bad_input_is_refused(methods, options, message):
    with pytest.raises(dopf.InputError, match=message):
        dopf.compare(grids.triangle(), methods, **options)


def test_one_failure_does_not_stop_the_table(monkeypatch):
    monkeypatch.setattr(central_dc, "solve_ptdf", lambda net, run: 1 / 0)
    table = dopf.compare(grids.BAD_COSTS["cubic"], "btheta,ptdf,ac").table
    assert list(table.status) == ["failed", "failed", "solved"]
    assert "generator 3" in table.message["btheta"]
    assert table.message["ptdf"].startswith("ZeroDivisionError")
    assert np.isnan(table.gap_percent["btheta"])


def test_an_infeasible_case_has_no_reference(tmp_path):
    comparison = dopf.compare(grids.INFEASIBLE["load_above_capacity"], "btheta,s-lopf")
    assert list(comparison.table.status) == ["infeasible", "infeasible"]
    assert (comparison.reference, comparison.solved) == (None, False)
    assert "s-lopf: no base point" in Page.of(comparison, tmp_path).text


def test_an_interruption_keeps_what_was_solved():
    methods = "btheta,kron-admm,ptdf"
    table = dopf.compare("demo", methods, callback=lambda name, _: name == "kron-admm").table
    assert list(table.status) == ["solved", "interrupted", "interrupted"]
    assert table.message["ptdf"] == "not started"


def test_names_of_rows_stay_text_and_stay_in_the_directory(tmp_path):
    names = [*ODD_NAMES[:2], "..", "a/b"]
    comparison = dopf.compare(grids.triangle(), {name: {"method": "btheta"} for name in names})
    page = Page.of(comparison, tmp_path)
    assert set(names) <= set(page.within("td")) & set(page.within("text"))
    assert set(names) <= set(Page(comparison._repr_html_()).within("td"))
    comparison.save(tmp_path / "out")
    assert len(list(tmp_path.glob("out/*/result.json"))) == len(names)


def test_the_command_compares_every_method(tmp_path, capfd):
    assert main(["compare", "demo", "--json", "--out", str(tmp_path)]) == 0
    rows = json.loads(capfd.readouterr().out)["methods"]
    assert [row["method"] for row in rows] == list(METHODS)
    assert all(abs(row["gap_percent"]) < 3 for row in rows)
    assert dopf.load_result(tmp_path / "ptdf").objective == rows[1]["objective"]
    assert len((tmp_path / "comparison.csv").read_text().splitlines()) == len(METHODS) + 1


def test_the_command_prints_the_table_and_tells_of_a_failure(tmp_path, capfd):
    words = ["compare", "demo", "--methods", "btheta,kron-admm", "--max-iterations", "2"]
    assert main([*words, "--report", str(tmp_path / "page.html")]) == 1
    printed = capfd.readouterr().out
    assert "50,906.44" in printed
    assert "kron-admm: stopped at the iteration limit" in printed
    assert "1 of 2 solved" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert main([*words, "--rho-pq", "3"]) == 2


def test_steps_are_rows_beside_a_central_solve(tmp_path):
    comparison = dopf.compare(grids.ring(), "angle-admm", steps="newton, atc", areas=2, rho=1e4)
    assert list(comparison) == ["btheta", "angle-admm newton", "angle-admm atc"]
    assert comparison.solved and comparison.reference == "btheta"
    assert comparison["angle-admm atc"].details["step"] == "atc"
    assert comparison["angle-admm atc"].progress[-1].penalty == pytest.approx(1e4)
    legend = comparison.plot("residuals", Figure().add_subplot()).get_legend()
    assert [text.get_text() for text in legend.texts] == list(comparison)[1:]


@pytest.mark.parametrize(
    ("words", "rows", "reference"),
    [
        ("--methods ac-areas --steps app", "ac,ac-areas app", "ac"),
        ("--methods angle-admm,ptdf --steps app", "angle-admm app,ptdf", "ptdf"),
        ("--methods angle-admm --steps app --reference ptdf", "ptdf,angle-admm app", "ptdf"),
        ("--methods btheta,ac-areas", "btheta,ac-areas", "ac-areas"),
    ],
)
def test_the_reference_suits_the_physics(words, rows, reference, monkeypatch, capfd):
    result = dopf.solve(grids.triangle(), "btheta")
    monkeypatch.setattr("pyomo_dopf.methods.compare.solve", lambda *_, **__: result)
    assert main(["compare", "demo", *words.split(), "--json"]) == 0
    printed = json.loads(capfd.readouterr().out)
    assert [row["method"] for row in printed["methods"]] == rows.split(",")
    assert printed["reference"] == reference
