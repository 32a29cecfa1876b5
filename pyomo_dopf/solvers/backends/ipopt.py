"""Ipopt: nonlinear programs, by an executable if there is one, else by the copy inside casadi."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import LIMITS, Status
from pyomo_dopf.solvers.backends.ipopt_nl import ONLY_FEASIBLE, Iterate, Problem, Route
from pyomo_dopf.solvers.backends.polling import Poll
from pyomo_dopf.solvers.base import BlockSolver, Solution
from pyomo_dopf.solvers.program import Program
from pyomo_dopf.solvers.refusals import refuse_bad_data

BUNDLED = "casadi"
DEFAULTS = {
    "print_level": 0,
    "sb": "yes",
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
    # Moving a voltage back onto its bound would break the balance across a short line.
    "honor_original_bounds": "no",
}


def idaes_folders() -> list[Path]:
    """Where `idaes get-extensions` puts its binaries."""
    homes = [os.environ.get("IDAES_DATA"), Path("~/.idaes").expanduser()]
    if local := os.environ.get("LOCALAPPDATA"):
        homes.append(Path(local, "idaes"))
    return [Path(home, "bin") for home in homes if home]


def find_executable(wanted: str | None = None) -> str | None:
    """The Ipopt program to run, or None for the library inside casadi.

    `wanted`, or else the variable `DOPF_IPOPT`, names a program or is `casadi`. With neither,
    IDAES's binary comes first, then an `ipopt` on the PATH.
    """
    wanted = wanted or os.environ.get("DOPF_IPOPT")
    if not wanted:
        places = [*(str(folder) for folder in idaes_folders()), None]
        return next(filter(None, (shutil.which("ipopt", path=place) for place in places)), None)
    if wanted == BUNDLED:
        return None
    found = shutil.which(wanted)
    if found is None:
        raise InputError(f"the Ipopt executable {str(wanted)!r} does not exist or cannot be run")
    return str(Path(found).absolute())


class IpoptSolver(BlockSolver):
    """Finds a local optimum, from the variables' values and then from its last answer.

    The options are Ipopt's own, and `executable` (see `find_executable`).
    """

    title = "Ipopt"

    def __init__(self, program: Program, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(program, options)
        self._wanted = self.options.pop("executable", None) or os.environ.get("DOPF_IPOPT")
        self.executable = find_executable(self._wanted)
        self._route: Route | None = None
        self._last = Iterate(program.values())

    @property
    def iterations(self) -> int:
        """Ipopt's own iterations, over all solves."""
        return 0 if self._route is None else self._route.iterations

    @property
    def seconds(self) -> float:
        """The time inside Ipopt, over all solves."""
        return 0.0 if self._route is None else self._route.seconds

    def restart(self) -> None:
        """Start the next solve from the values that the Pyomo variables have now."""
        self._last = Iterate(self.program.values())

    def _choose_route(self) -> Route:
        options = DEFAULTS | self.options
        # A penalty means a solve an iteration: too many to start a process for each.
        if self.executable is None or (self.outputs.shape[0] and not self._wanted):
            from pyomo_dopf.solvers.backends.ipopt_casadi import CasadiRoute

            return CasadiRoute(self.program, options)
        from pyomo_dopf.solvers.backends.ipopt_executable import ExecutableRoute

        own_libraries = Path(self.executable).parent in idaes_folders()
        return ExecutableRoute(self.program, options, self.executable, own_libraries)

    def _problem(self) -> Problem:
        """The problem over x and the outputs' distances from their targets."""
        count = self.outputs.shape[0]
        if self.changed & {"rows", "outputs"}:
            distances = [sparse.csr_array(self.outputs), -sparse.eye_array(count)]
            self._rows = sparse.block_array([distances, [sparse.csr_array(self.matrix), None]])
        free = np.full(count, np.inf)
        return Problem(
            linear=self.linear,
            weight=self.weight,
            lower=np.concatenate([self.lower, -free]),
            upper=np.concatenate([np.maximum(self.lower, self.upper), free]),
            matrix=self._rows,
            row_lower=np.concatenate([self.target, self.row_lower]),
            row_upper=np.concatenate([self.target, np.maximum(self.row_lower, self.row_upper)]),
        )

    def _has_cost(self) -> bool:
        return self._is_quadratic or self.program.nonlinear_cost is not None or any(self.linear)

    def _refuse_bad_data(self) -> None:
        """Compilation does not look inside nonlinear terms, so a NaN there shows only now."""
        refuse_bad_data([*self.program.nonlinear_constraints, self.program.nonlinear_cost])

    def _solve(self, time_limit: float) -> Solution:
        x = self._last.x[: self.size]
        start = self._last if not self.changed & {"rows", "outputs"} else Iterate(x)
        start = replace(start, x=np.concatenate([x, self.outputs @ x - self.target]))
        try:
            self._route = self._route or self._choose_route()
            with Poll(self.should_stop, time_limit) as poll:
                status, message, found = self._route.solve(self._problem(), start, poll)
        except ValueError:
            self._refuse_bad_data()
            raise
        if message == ONLY_FEASIBLE and self._has_cost():
            status = Status.FAILED
        if status is Status.FAILED:
            self._refuse_bad_data()
        if found is None or (status is not Status.SOLVED and status not in LIMITS):
            return Solution(status, message=message)
        self._last = found
        curved = len(self.program.nonlinear_constraints)
        assert found.duals is not None
        answer = self._answer(
            status, found.x[: self.size], found.duals[curved + len(self.target) :]
        )
        return replace(
            answer,
            objective=answer.objective + found.nonlinear_cost,
            nonlinear_duals=found.duals[:curved],
            message=message,
        )
