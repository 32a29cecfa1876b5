"""The released tables, JSON keys, files and Egret fields."""

import functools
import json

import pytest

import pyomo_dopf as dopf
from pyomo_dopf import egret
from pyomo_dopf.grid.ac.power_flow import power_flow
from tests import grids
from tests.released.promises import NET, lacking, missing

pytestmark = pytest.mark.filterwarnings("ignore:ring")


def joined(*parts):
    names = {name for part in parts for name in part}
    return {name: " ".join(part.get(name, "") for part in parts) for name in names}


# The first word of each table is its index.
_ELEMENTS = {
    "buses": "bus name in_service area lmp",
    "generators": "generator name bus in_service cost",
    "branches": "branch name from_bus to_bus in_service rating loading",
    "dc_lines": "dc_line name from_bus to_bus in_service",
}
_REAL = joined(
    _ELEMENTS,
    {
        "buses": "pd shed va",
        "generators": "pg",
        "branches": "pf pt overload price",
        "dc_lines": "pf pt",
        "interfaces": "interface name pf overload",
    },
)
_REACTIVE = {"buses": "qd q_shed vm", "generators": "qg", "branches": "qf qt", "dc_lines": "qf qt"}
_SPLIT_PRICE = {"buses": "lmp_energy lmp_loss lmp_congestion"}
_JUDGED = {"buses": "vm_ac", "branches": "pf_ac loading_ac"}
DC = joined(_REAL, {"interfaces": "price"})
AC = joined(_REAL, _REACTIVE, _SPLIT_PRICE, {"buses": "lmp_q"})
LOPF = joined(AC, _JUDGED)
P_LOPF = joined(_REAL, _REACTIVE, _SPLIT_PRICE, _JUDGED)
LOSSY = joined(DC, _SPLIT_PRICE, _JUDGED, {"buses": "qd losses"})
SCHEDULE = joined(
    _ELEMENTS,
    {
        "generators": "energy periods_on starts",
        "schedule": "generator period on pg reserve cost commitment_cost",
        "prices": "bus period lmp pd shed va",
        "flows": "branch period pf",
        "dc_flows": "dc_line period pf",
        "periods": "period load generation units_on reserve shortfall shed lmp",
        "binding": "branch from_bus to_bus outage period flow limit price",
        "overloads": "branch from_bus to_bus outage period flow limit overload cost",
        "skipped_outages": "branch from_bus to_bus",
    },
)
SECURE_SCHEDULE = joined(SCHEDULE, {"branches": "loading_after_outage"})
HISTORY = "seconds objective primal dual penalty rows"

SUMMARY = "status message method case objective iterations seconds max_violation worst details"
AC_ERROR = """converged slack_mw flow_error_mw mean_flow_error_mw median_flow_error_mw voltage_error
    max_loading voltage_excess max_violation worst"""
COMPARED = """status message objective gap_percent max_violation ac_flow_error_mw ac_violation
    price_error max_price_error iterations seconds"""
_BASE = "base base_seconds base_objective model_seconds power_flow_seconds ac_error"
_ZONES = "zones periods period_hours"
_SECURE = f"{_ZONES} lower_bound gap outages skipped_outages"

# Each method's tables, and the keys of its details.
METHODS = {
    "btheta": (DC, "susceptance"),
    "ptdf": (DC, "susceptance"),
    "kron-admm": (DC, "susceptance areas step links"),
    "angle-admm": (DC, "susceptance areas step"),
    "ac": (AC, "ipopt start ipopt_seconds"),
    "s-lopf": (LOPF, f"{_BASE} rows"),
    "d-lopf": (LOPF, f"{_BASE} rows"),
    "c-lopf": (LOPF, f"{_BASE} rows"),
    "p-lopf": (P_LOPF, f"{_BASE} rows"),
    "lossy-ptdf": (LOSSY, _BASE),
    "lossy-btheta": (LOSSY, _BASE),
    "component-admm": (AC, "links threads pyomo_blocks"),
    "nodal-sdp": (AC, "nodes rejected_steps restarts sdp_solves uncertified"),
}
COMMITMENTS = {
    "central": (SECURE_SCHEDULE, _SECURE),
    "zonal-admm": (SECURE_SCHEDULE, _SECURE),
    "angle-admm": (SCHEDULE, _ZONES),
}
MORE_DETAILS = [
    ("kron-admm", {"reduction": "least-squares"}, "reduction_iterations"),
    ("component-admm", {"preset": "paper", "max_iterations": 1}, "paper_iterations"),
    (
        "nodal-sdp",
        {"preset": "paper", "max_iterations": 1},
        "nodes accepted_solves projected_solves rejected_solves",
    ),
]

_EGRET_DC = {
    "generator": "pg",
    "bus": "lmp pl va",
    "branch": "pf pt",
    "dc_branch": "pf pt",
    "interface": "pf",
}
_EGRET_AC = joined(
    _EGRET_DC, {"generator": "qg", "bus": "vm ql qlmp", "branch": "qf qt", "dc_branch": "qf qt"}
)
EGRET_FIELDS = {"solve_dcopf": _EGRET_DC, "solve_acopf": _EGRET_AC, "solve_lopf": _EGRET_AC}


@functools.cache
def solved(method):
    return dopf.solve(NET, method)


def check(result, tables, details):
    assert result.status == "solved"
    for name, words in tables.items():
        index, columns = words.split(maxsplit=1)
        assert result.table(name).index.name == index
        assert not missing(columns, result.table(name).columns), name
        assert not missing(words, result.tables[name]), name
    assert result.history.index.name == "iteration"
    assert not missing(HISTORY, result.history.columns)
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert not missing(SUMMARY, summary)
    assert not missing(details, summary["details"])
    if "ac_error" in details:
        assert not missing(AC_ERROR, summary["details"]["ac_error"])


@pytest.mark.parametrize("method", METHODS)
def test_a_method_keeps_its_tables_and_keys(method):
    check(solved(method), *METHODS[method])


@pytest.mark.parametrize("method", COMMITMENTS)
def test_a_commitment_keeps_its_tables_and_keys(method):
    secure = method != "angle-admm"
    result = dopf.commit(NET, method, hours=1, zones="case", security=secure, mip_gap=0.5)
    check(result, *COMMITMENTS[method])
    assert result.commitment.shape == result.dispatch.shape == (2, 1)
    assert result.prices.shape == (6, 1)
    assert result.to_model_data().data["system"]["total_cost"] == result.objective


@pytest.mark.parametrize(("method", "options", "details"), MORE_DETAILS)
def test_an_option_keeps_its_details(method, options, details):
    assert not missing(details, dopf.solve(NET, method, **options).details)


def test_a_sweep_keeps_its_details():
    [result] = dopf.sweep(NET, [0.99], base=solved("ac"))
    assert not missing("load_scale base_seconds ac_error", result.details)


def test_a_saved_result_keeps_its_files_and_keys(tmp_path):
    solved("ptdf").save(tmp_path)
    saved = json.loads((tmp_path / "result.json").read_text())
    assert not missing(f"{SUMMARY} fingerprint tables history state", saved)
    for name, words in (DC | {"history": f"iteration {HISTORY}"}).items():
        heading = (tmp_path / f"{name}.csv").read_text().splitlines()[0]
        assert not missing(words, heading.split(",")), name


def test_a_comparison_keeps_its_table_keys_and_files(tmp_path):
    comparison = dopf.compare(NET, {"btheta": {}, "apart": {"method": "kron-admm", "areas": 2}})
    summary = comparison.summary()
    assert not missing(COMPARED, comparison.table.columns)
    assert not missing("case reference methods", summary)
    assert not missing(f"method details {COMPARED}", summary["methods"][0])
    assert comparison["apart"].method == "kron-admm"
    comparison.save(tmp_path)
    assert not missing("comparison.csv btheta apart", [path.name for path in tmp_path.iterdir()])


def test_the_judges_keep_their_figures():
    assert not lacking(dopf.ac_error(solved("ptdf")), f"{AC_ERROR} tables")
    flow = power_flow(NET)
    assert flow.converged
    assert len(flow.point.vm) == 6


@pytest.mark.parametrize("function", EGRET_FIELDS)
def test_egret_data_keeps_its_fields(function):
    solve = getattr(egret, function)
    data, model, results = solve(NET, solver_tee=False, return_model=True, return_results=True)
    assert data.data["system"]["total_cost"] == pytest.approx(results.result.objective)
    assert not lacking(model, "pg")
    for kind, fields in EGRET_FIELDS[function].items():
        assert not missing(fields, next(data.elements(kind))[1]), kind


def test_a_solve_error_holds_the_result():
    with pytest.raises(egret.SolveError) as raised:
        egret.solve_dcopf(grids.INFEASIBLE["line_too_weak"], solver_tee=False)
    assert raised.value.result.status == "infeasible"
