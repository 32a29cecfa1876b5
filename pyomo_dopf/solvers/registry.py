"""The back ends, and the choice among them."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from pyomo_dopf.base.errors import InputError, install_hint, unknown

if TYPE_CHECKING:
    from pyomo_dopf.solvers.base import BlockSolver
    from pyomo_dopf.solvers.program import Program

# DAQP works on dense factors: past these sizes Clarabel's sparse ones win.
DENSE_VARIABLES = 1000
DENSE_ROWS = 300


@dataclass(frozen=True)
class Backend:
    """A back end: its class, the package that it needs, and the problem classes that it takes."""

    location: str
    package: str
    takes: tuple[str, ...]
    extra: str = ""

    @property
    def available(self) -> bool:
        """Whether its package is installed."""
        return find_spec(self.package) is not None

    @property
    def install(self) -> str:
        """The line that installs it."""
        return install_hint(self.extra) if self.extra else f"pip install {self.package}"


BACKENDS = {
    "highs": Backend("highs:HighsSolver", "highspy", ("LP", "MILP", "QP")),
    "daqp": Backend("daqp:DaqpSolver", "daqp", ("LP", "QP")),
    "clarabel": Backend("clarabel:ClarabelSolver", "clarabel", ("LP", "QP")),
    "ipopt": Backend("ipopt:IpoptSolver", "casadi", ("LP", "QP", "NLP")),
    "gurobi": Backend("gurobi:GurobiSolver", "gurobipy", ("LP", "QP", "MILP", "MIQP"), "gurobi"),
    "scip": Backend("scip:ScipSolver", "pyscipopt", ("MILP", "MIQP"), "scip"),
}


def require_solver(name: str) -> Backend:
    """The back end of that name, if it is known and installed."""
    if name not in BACKENDS:
        raise unknown("solver", name, BACKENDS)
    backend = BACKENDS[name]
    if not backend.available:
        raise InputError(f"solver {name!r} is not installed: {backend.install}")
    return backend


def problem_class(program: "Program", penalised: bool = False) -> str:
    """LP, QP, NLP, MILP, MIQP or MINLP. ADMM's penalty makes a linear program quadratic."""
    kind = "NLP" if program.is_nonlinear else "QP" if penalised or program.quadratic.nnz else "LP"
    return f"MI{kind}" if program.integer.any() else kind


def _default(program: "Program", kind: str) -> str:
    rows, variables = program.matrix.shape
    if kind == "QP":
        return "daqp" if variables <= DENSE_VARIABLES and rows <= DENSE_ROWS else "clarabel"
    if kind == "MIQP":
        has_scip = BACKENDS["scip"].available
        if BACKENDS["gurobi"].available:
            from pyomo_dopf.solvers.backends.gurobi import licence_covers

            # Outputs and lazy rows are still to come: leave room for them, if there is a choice.
            room = (2 * variables, 4 * rows) if has_scip else (variables, rows)
            if licence_covers(*room, quadratic=True):
                return "gurobi"
        if not has_scip:
            raise InputError(
                "an integer program with quadratic terms needs SCIP, or Gurobi with a licence "
                f"for its size: {BACKENDS['scip'].install}"
            )
        return "scip"
    return "ipopt" if "NLP" in kind else "highs"


def make_solver(
    program: "Program",
    name: str | None = None,
    options: Mapping[str, Any] | None = None,
    penalised: bool = False,
) -> "BlockSolver":
    """A persistent solver of the program: the one named, or the best for its class and size."""
    kind = problem_class(program, penalised)
    name = name or _default(program, kind)
    backend = require_solver(name)
    if kind not in backend.takes:
        able = [other for other, candidate in BACKENDS.items() if kind in candidate.takes]
        if not able:
            raise InputError(
                f"no solver here takes this problem, which is {kind}: with integer variables, the "
                "constraints must be linear and the cost linear or convex quadratic"
            )
        advice = f"use {' or '.join(able)}"
        raise InputError(f"solver {name!r} does not take this problem, which is {kind}; {advice}")
    module, class_name = backend.location.split(":")
    solver: BlockSolver = getattr(
        importlib.import_module(f"pyomo_dopf.solvers.backends.{module}"), class_name
    )(program, options)
    return solver
