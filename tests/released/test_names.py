"""The modules, names, signatures and attributes that the released manual and scripts use."""

import dataclasses
import importlib
import inspect
import pkgutil

import pytest

import pyomo_dopf as dopf
from tests.released.promises import NET, broken_parameters, lacking, missing

EXPORTED = """
    Acceleration Anderson Comparison Family FixedPenalty InputError LazyConstraint MatrixFamily
    Network Partition PenaltyRule Progress ResidualBalancing Result Status ac_error commit compare
    load_result partition read solve split sweep write_all_rows
"""

# Paths are from pyomo_dopf. Those in SIGNATURES and SCRIPT_CALLS are not repeated.
MODULES = {
    "base": "",
    "grid": "",
    "solvers": "",
    "results": "",
    "algorithms.anderson": "",
    "algorithms.damped_anderson": "",
    "algorithms.interior": "",
    "algorithms.newton": "",
    "cli.flags": "",
    "cli": "main",
    "methods.table": "METHODS",
    "egret": "SolveError",
    "base.communication": "Communicator",
    "grid.areas": "Area",
    "results.answer": "Answer",
    "solvers.base": "BlockSolver",
}

_EGRET = "model_data, solver=None, timelimit=None, solver_tee=True, symbolic_solver_labels=False"
_LIMITS = "max_iterations=None, time_limit=None"
SIGNATURES = {
    "read": "case",
    "solve": f"case, method='kron-admm', *, {_LIMITS}, callback=None, comm=None, **options",
    "commit": f"""case, method=None, *, security=None, hours=None, {_LIMITS}, callback=None,
        comm=None, **options""",
    "compare": "case, methods=None, *, reference=None, callback=None, **options",
    "sweep": f"case, load_scales, method='d-lopf', *, {_LIMITS}, **options",
    "partition": "case, areas=None, partitioner=None",
    "split": "case, directory, areas=None, partitioner=None",
    "load_result": "path",
    "ac_error": "result, network=None, *, reactive_limits=False, distributed_slack=False",
    "write_all_rows": "model",
    "Network": """name, base_mva, buses, branches, generators, dc_lines=..., interfaces=...,
        notes=(), source=None""",
    "Network.scale_load": "self, factor",
    "Network.with_generator": "self, bus, pmin, pmax, price=0.0, name=''",
    "Partition": "buses, index, labels",
    "Partition.to_dict": "self",
    "Partition.to_csv": "self",
    "Partition.save": "self, path",
    "Result": """status, method, case, objective, iterations, seconds, max_violation, worst='',
        message='', details=..., tables=..., progress=(), state=..., fingerprint='', network=None,
        model=None""",
    "Result.table": "self, name",
    "Result.summary": "self",
    "Result.save": "self, directory",
    "Result.to_model_data": "self, network=None",
    "Result.report": "self, path",
    "Result.plot_grid": "self, show='area', ax=None, *, positions=None",
    "Result.plot_history": "self, show='residuals', ax=None",
    "Result.plot_dispatch": "self, show='generators', ax=None",
    "Result.plot_schedule": "self, show='units', ax=None",
    "Comparison": "case, results, reference",
    "Comparison.summary": "self",
    "Comparison.save": "self, directory",
    "Comparison.plot": "self, show='gap_percent', ax=None",
    "Comparison.report": "self, path",
    "Progress": "iteration, seconds, objective, primal, dual=0.0, penalty=0.0, rows=0",
    "LazyConstraint.__init__": "self, family",
    "LazyConstraint.write_rows": "self, keys",
    "Family": "variables, lower=(), upper=()",
    "Family.values": "self, x",
    "Family.rows": "self, keys",
    "Family.bounds": "self, keys",
    "Family.initial": "self",
    "Family.violated": "self, x, tol, added",
    "Family.all_keys": "self",
    "MatrixFamily": "variables, matrix, lower=-float('inf'), upper=float('inf')",
    "PenaltyRule": "",
    "PenaltyRule.update": "self, iterate, residuals",
    "PenaltyRule.reset": "self",
    "PenaltyRule.state": "self",
    "PenaltyRule.restore": "self, state",
    "FixedPenalty": "",
    "ResidualBalancing": "interval=20, most=5.0",
    "Acceleration": "",
    "Acceleration.next": "self, iterate",
    "Acceleration.reset": "self",
    "Acceleration.state": "self",
    "Acceleration.restore": "self, state",
    "Anderson": "memory=20, drifts=True",
    "algorithms.splitting:Iterate": "number, s, x, z, weight, comm=...",
    "algorithms.splitting:Residuals": """objective, primal, dual, converged=False, ratio=1.0,
        penalty=0.0, rows=0""",
    "models.btheta:build": "net, *, susceptance='matpower', soft_limits=False",
    "models.ptdf:build": "net, *, susceptance='matpower', soft_limits=False",
    "models.kron_ptdf:build": """net, areas=None, *, susceptance='matpower', soft_limits=False,
        links='lines', comm=None""",
    "models.angle_areas:build": """net, areas=None, *, susceptance='matpower', soft_limits=False,
        comm=None""",
    "models.ac:build": "net, soft_limits=False",
    "models.lopf:build": "net, base, form='d', **options",
    "models.lopf:add_network": "block, net, base, options",
    "models.lopf:quantity": "block, name, element",
    "models.lossy:build_ptdf": "net, base, soft_limits=False",
    "models.lossy:build_btheta": "net, base, soft_limits=False",
    "models.component:build": "net, soft_limits=False, preset=None",
    "models.component:connect": "model, block, bus",
    "models.nodal:build": "net, soft_limits=False, reduced=True",
    "models.supply:add_supply": "block, net, soft_limits=False, own=None",
    "models.rows:add_rows": "block, name, index, matrix, variables, lower, upper",
    "methods.base_point:base_point": "case, base=None",
    "methods.nodal_sdp:solve_model": """net, model, run=None, *, preset=None, nodes=None, tol=1e-5,
        seed=0, state=None, is_far=False""",
    "grid.demo:generate": "buses=48, seed=0, *, areas=3",
    "grid.matpower_writer:write": "net, path",
    "grid.matpower_writer:to_tables": "net",
    "grid.power_flow:power_flow": """net, dispatch=None, *, reactive_limits=False,
        distributed_slack=False, tol=1e-8, max_iterations=30""",
    "egret:solve_dcopf": f"""{_EGRET}, options=None, dcopf_model_generator=None, return_model=False,
        return_results=False, *, method=None, areas=None, include_angle_diff_limits=False,
        include_feasibility_slack=False, pw_cost_model='delta', ptdf_options=None, **rest""",
    "egret:solve_acopf": f"""{_EGRET}, options=None, acopf_model_generator=None, return_model=False,
        return_results=False, *, method='ac', include_feasibility_slack=False,
        pw_cost_model='delta', **rest""",
    "egret:solve_lopf": f"""{_EGRET}, options=None, *, return_model=False, return_results=False,
        method='d-lopf', base=None, **rest""",
    "egret:solve_unit_commitment": """model_data, solver=None, mipgap=0.001, timelimit=None,
        solver_tee=True, symbolic_solver_labels=False, solver_options=None,
        solve_method_options=None, uc_model_generator=None, relaxed=False, return_model=False,
        return_results=False, *, method=None, zones=None, network_constraints='ptdf_power_flow',
        ptdf_options=None, **rest""",
    "egret:create_btheta_dcopf_model": "model_data, include_angle_diff_limits=False",
    "egret:create_ptdf_dcopf_model": "model_data, include_angle_diff_limits=False",
    "egret:create_psv_acopf_model": "model_data",
}

# Only a script in models/ uses these: it passes so many arguments by position, and these by name.
SCRIPT_CALLS = {
    "algorithms.monitor:Monitor": (0, ""),
    "algorithms.lazy_integer:solve_integer_lazily": (2, ""),
    "algorithms.release_and_fix:release_and_fix": (2, ""),
    "grid.commitment.generator:generate": (2, ""),
    "grid.commitment.zones:make_zones": (2, ""),
    "models.zonal_isf:build": (1, ""),
    "models.ac:point": (1, ""),
    "models.lopf:Options": (1, ""),
    "models.lopf:point": (1, ""),
    "models.lopf:prices": (1, ""),
    "results.verify_ac:verify_ac": (2, ""),
    "results.verify_linear:verify_linear": (3, "own_losses"),
}

FIELDS = {
    "Network": "name base_mva buses branches generators dc_lines interfaces notes source",
    "Partition": "buses index labels",
    "Result": """status method case objective iterations seconds max_violation worst message details
        tables progress state fingerprint network model""",
    "Comparison": "case results reference",
    "Progress": "iteration seconds objective primal dual penalty rows",
    "algorithms.splitting:Iterate": "number s x z weight comm",
    "algorithms.splitting:Residuals": "objective primal dual converged ratio penalty rows",
}

ATTRIBUTES = {
    "Network": "active fingerprint",
    "Partition": "__len__",
    "Result": "solved buses generators branches dc_lines history _repr_html_",
    "Comparison": "solved table __getitem__ __iter__ __len__ _repr_html_",
    "Family": "most",
    "algorithms.splitting:Iterate": "step prices",
}

BASES = {
    "InputError": ValueError,
    "egret:SolveError": RuntimeError,
    "Status": str,
    "MatrixFamily": dopf.Family,
    "FixedPenalty": dopf.PenaltyRule,
    "ResidualBalancing": dopf.PenaltyRule,
    "Anderson": dopf.Acceleration,
}

# One more abstract method would break every subclass that was written for the release.
MUST_OVERRIDE = {"Family": {"rows"}, "PenaltyRule": {"update"}, "Acceleration": set()}

STATUSES = ["solved", "infeasible", "iteration_limit", "time_limit", "interrupted", "failed"]


def found(path):
    return pkgutil.resolve_name(f"pyomo_dopf.{path}" if ":" in path else f"pyomo_dopf:{path}")


def test_the_package_exports_its_names():
    assert not missing(EXPORTED, dopf.__all__)
    assert not lacking(dopf, f"{EXPORTED} __version__")


@pytest.mark.parametrize("path", MODULES)
def test_a_module_imports(path):
    assert not lacking(importlib.import_module(f"pyomo_dopf.{path}"), MODULES[path])


@pytest.mark.parametrize("path", SIGNATURES)
def test_a_signature_holds(path):
    assert not broken_parameters(found(path), SIGNATURES[path])


@pytest.mark.parametrize("path", SCRIPT_CALLS)
def test_the_call_in_a_script_fits(path):
    count, keywords = SCRIPT_CALLS[path]
    call = inspect.signature(found(path)).bind(*range(count), **dict.fromkeys(keywords.split()))
    assert len(call.arguments) == count + len(keywords.split())


@pytest.mark.parametrize("path", FIELDS)
def test_a_dataclass_keeps_its_fields(path):
    assert not missing(FIELDS[path], [each.name for each in dataclasses.fields(found(path))])


@pytest.mark.parametrize("path", ATTRIBUTES)
def test_a_class_keeps_its_attributes(path):
    assert not lacking(found(path), ATTRIBUTES[path])


@pytest.mark.parametrize("path", BASES)
def test_a_class_keeps_its_base(path):
    assert issubclass(found(path), BASES[path])


@pytest.mark.parametrize("path", MUST_OVERRIDE)
def test_a_subclass_need_override_no_more(path):
    assert set(getattr(found(path), "__abstractmethods__", ())) <= MUST_OVERRIDE[path]


@pytest.mark.parametrize("status", STATUSES)
def test_a_status_equals_its_word(status):
    assert dopf.Status[status.upper()] == status == f"{dopf.Status(status)}"


def test_a_network_has_the_columns_that_the_examples_read():
    assert not lacking(NET.buses, "id pd")
    assert not lacking(NET.generators, "id bus pmax")
    assert len(NET.generators) == 2
