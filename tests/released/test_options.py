"""The released options of each method, with their defaults and their named values."""

import functools

import pytest

import pyomo_dopf as dopf
from pyomo_dopf.methods.table import METHODS
from tests import commitments
from tests.released.promises import NET, broken_parameters

_SOLVER = "soft_limits=False, solver=None, solver_options=None"
_DC = f"{_SOLVER}, susceptance='matpower'"
_PLUG_INS = "preset=None, penalty=None, acceleration=None, checkpoint=None, warm_start=None"
_BY_AREA = f"""{_DC}, {_PLUG_INS}, areas=None, partitioner=None, step=None, rho=None, tol=None,
    workers=1"""
_LOSSY = f"{_SOLVER}, base=None, load_scale=1.0"
_LOPF = f"{_LOSSY}, tol=1e-6, preset=None, all_rows=False"
OPTIONS = {
    "btheta": _DC,
    "ptdf": f"{_DC}, tol=1e-6, warm_start=None",
    "kron-admm": f"{_BY_AREA}, links=None, reduction='exact'",
    "angle-admm": _BY_AREA,
    "ac": f"{_SOLVER}, warm_start=None",
    "s-lopf": f"{_LOPF}, relinearise=False",
    "d-lopf": f"{_LOPF}, relinearise=False, truncation=0.0",
    "c-lopf": f"{_LOPF}, relinearise=False, truncation=0.0, hybrid_losses=None",
    "p-lopf": f"{_LOPF}, truncation=0.0, hybrid_losses=None",
    "lossy-ptdf": f"{_LOSSY}, tol=1e-6",
    "lossy-btheta": _LOSSY,
    "component-admm": f"""{_PLUG_INS}, rho_pq=None, rho_va=None, tol=1e-3, soft_limits=False,
        blocks='kernels', model=None, solver_options=None, workers=None""",
    "nodal-sdp": """preset=None, nodes=None, start=None, seed=None, soft_limits=False, tol=1e-5,
        warm_start=None""",
}

VALUES = [
    ("btheta", "susceptance", "matpower powermodels"),
    ("btheta", "solver", "highs daqp clarabel ipopt"),
    ("kron-admm", "areas", "case"),
    ("kron-admm", "links", "lines boundary"),
    ("kron-admm", "reduction", "exact least-squares"),
    ("kron-admm", "step", "newton admm metric"),
    ("kron-admm", "preset", "paper"),
    ("angle-admm", "step", "newton admm metric"),
    ("angle-admm", "preset", "paper"),
    ("d-lopf", "base", "power-flow"),
    ("d-lopf", "preset", "paper"),
    ("component-admm", "blocks", "kernels pyomo"),
    ("component-admm", "preset", "paper"),
    ("nodal-sdp", "nodes", "local sdp"),
    ("nodal-sdp", "start", "flat random power-flow"),
    ("nodal-sdp", "preset", "paper"),
]

_COMMIT = {
    "zones": 2,
    "partitioner": "metis",
    "soft_limits": True,
    "susceptance": "powermodels",
    "solver": "highs",
    "solver_options": {},
    "tol": 1e-3,
    "mip_gap": 0.01,
    "seed": 1,
    "reserve": 0.01,
    "no_load": 0.1,
    "keep_ratings": True,
}
_BY_ZONE = {**_COMMIT, "rho": 100.0, "workers": 1, "checkpoint": "run"}
COMMIT_OPTIONS = [
    ("central", _COMMIT),
    ("angle-admm", {**_BY_ZONE, "preset": "paper"}),
    ("zonal-admm", {**_BY_ZONE, "preset": "paper", "step": "admm", "external": "lagged"}),
    ("zonal-admm", {"step": "newton", "external": "linked"}),
]

RAN = ("solved", "iteration_limit")


@pytest.mark.parametrize("method", OPTIONS)
def test_a_method_keeps_its_options(method):
    solve = functools.partial(METHODS[method].load(), NET, None)
    assert not broken_parameters(solve, f"*, {OPTIONS[method]}")


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [(method, option, value) for method, option, values in VALUES for value in values.split()],
)
def test_an_option_keeps_its_value(method, option, value):
    base = {"base": "power-flow"} if method == "d-lopf" else {}
    assert dopf.solve(NET, method, max_iterations=1, **base | {option: value}).status in RAN


@pytest.mark.parametrize("partitioner", ["metis", "boundary", "spectral"])
def test_a_partitioner_keeps_its_name(partitioner):
    assert len(dopf.partition(NET, 2, partitioner)) == 2


@pytest.mark.filterwarnings("ignore:ring")
@pytest.mark.parametrize(("method", "options"), COMMIT_OPTIONS)
def test_a_commitment_keeps_its_options(method, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = dopf.commit(NET, method, hours=1, max_iterations=1, **options)
    assert result.method == method
    assert result.status in RAN


def test_the_default_methods_stay():
    instance = commitments.small(8, hours=1)
    assert dopf.solve(NET, max_iterations=1).method == "kron-admm"
    assert dopf.commit(instance, max_iterations=1).method == "zonal-admm"
    assert dopf.commit(instance, zones=1, max_iterations=1).method == "central"


def test_a_callback_gets_progress_and_stops_the_solve():
    result = dopf.solve(NET, callback=lambda progress: isinstance(progress, dopf.Progress))
    assert result.status == "interrupted"


def test_an_unknown_option_is_an_input_error():
    with pytest.raises(dopf.InputError):
        dopf.solve(NET, no_such_option=1)
