"""An Ipopt executable, or any AMPL solver with its options: an .nl file in, a .sol file out."""

import os
import re
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pyomo.contrib.solver.solvers.ipopt import ipopt_command_line_options
from pyomo.core import ConcreteModel, Constraint, Objective, Var, quicksum, value
from pyomo.core.expr.visitor import replace_expressions
from pyomo.solvers.amplfunc_merge import amplfunc_merge
from scipy import sparse

from pyomo_dopf.base.arrays import Floats, Matrix, excess, largest
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.backends.ipopt_nl import (
    ACCEPTABLE,
    DIVERGING,
    LOCALLY_INFEASIBLE,
    ONLY_FEASIBLE,
    Iterate,
    Problem,
    Stop,
    write_nl,
)
from pyomo_dopf.solvers.program import Program

SECONDS_BETWEEN_POLLS = 0.05
_OPTION_FILE = "ipopt.opt"
# By the hundreds of AMPL's result code.
_STATUS = {0: Status.SOLVED, 2: Status.INFEASIBLE, 3: Status.UNBOUNDED, 4: Status.ITERATION_LIMIT}


class ExecutableRoute:
    """States the problem on a private copy of the variables, so the user's stay as they are."""

    def __init__(
        self, program: Program, options: Mapping[str, Any], executable: str, own_libraries: bool
    ) -> None:
        self.program, self.executable = program, executable
        self.iterations, self.seconds = 0, 0.0
        # Its log goes to a file, and at this level holds the count of iterations.
        options = {**options, "print_level": max(int(options.get("print_level", 0)), 3)}
        self.arguments, self.option_file = _split_options(options)
        self.environment = dict(os.environ)
        if own_libraries:
            for name in ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
                places = [str(Path(executable).parent), os.environ.get(name)]
                self.environment[name] = os.pathsep.join(filter(None, places))
        self.model = model = ConcreteModel()
        model.x = Var(range(len(program.linear)))
        copies = {id(variable): model.x[k] for k, variable in enumerate(program.variables)}
        curved = [replace_expressions(row.expr, copies) for row in program.nonlinear_constraints]
        model.curved = Constraint(range(len(curved)), rule=lambda _, k: curved[k])
        cost = program.nonlinear_cost
        self.nonlinear_cost = 0.0 if cost is None else replace_expressions(cost, copies)

    def _state(self, problem: Problem, start: Floats) -> list[Any]:
        """Put the present problem into the model, and return its variables."""
        model = self.model
        for name in ("distance", "rows", "cost"):
            if model.component(name) is not None:
                model.del_component(name)
        model.distance = Var(range(len(problem.weight)))
        z = [*model.x.values(), *model.distance.values()]
        for variable, low, high, first in zip(z, problem.lower, problem.upper, start, strict=True):
            variable.bounds = (float(low), float(high))
            variable.set_value(float(first), skip_validation=True)
        rows = sparse.csr_array(problem.matrix)

        def row(_: Any, k: int) -> Any:
            span = slice(rows.indptr[k], rows.indptr[k + 1])
            terms = zip(rows.data[span].tolist(), rows.indices[span].tolist(), strict=True)
            body = quicksum(a * z[column] for a, column in terms)
            low, high = float(problem.row_lower[k]), float(problem.row_upper[k])
            if not rows.data[span].any() or (low, high) == (-np.inf, np.inf):
                return Constraint.Skip
            return (body, high) if low == high else (low, body, high)

        model.rows = Constraint(range(rows.shape[0]), rule=row)
        weight = problem.weight if problem.weight.ndim == 2 else np.diag(problem.weight)
        square = sparse.block_diag([self.program.quadratic, sparse.coo_array(weight)], "coo")
        linear = quicksum(c * v for c, v in zip(problem.linear.tolist(), z, strict=False) if c)
        model.cost = Objective(expr=linear + _half_square(square, z) + self.nonlinear_cost)
        return z

    def _run(self, path: Path, libraries: list[str], stop: Stop) -> Status | None:
        """Run the program to its end, or end it and return why."""
        command = [self.executable, str(path), "-AMPL", *self.arguments]
        path.with_name(_OPTION_FILE).write_text(self.option_file)
        environment = dict(self.environment)
        if libraries:
            environment["AMPLFUNC"] = amplfunc_merge(environment, *libraries)
        with path.with_suffix(".log").open("w") as log:
            started = time.perf_counter()
            process = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=path.parent, env=environment
            )
            try:
                while (reason := stop()) is None:
                    try:
                        process.wait(SECONDS_BETWEEN_POLLS)
                    except subprocess.TimeoutExpired:
                        continue
                    # Ctrl-C reaches the program too, and may have ended it first.
                    return stop() if process.returncode else None
                return reason
            finally:
                process.kill()
                process.wait()
                self.seconds += time.perf_counter() - started

    def _refuse_bad_options(self, log: str) -> None:
        if cause := re.search(r"(?:Read Option|Exception message): .*[Oo]ption.*", log):
            raise InputError(f"Ipopt: {cause[0].split(': ', 1)[1]}")
        # A bad value among the arguments aborts Ipopt before it has said which.
        if "OPTION_INVALID" in log or "in numeric string" in log:
            raise InputError(f"Ipopt refuses one of these values: {' '.join(self.arguments[:-1])}")

    def solve(
        self, problem: Problem, start: Iterate, stop: Stop
    ) -> tuple[Status, str, Iterate | None]:
        """Solve from the start's point; its duals are not passed on."""
        z = self._state(problem, start.x)
        empty = abs(problem.matrix).sum(axis=1) == 0
        if largest(excess(0 * empty, problem.row_lower, problem.row_upper)[empty]) > 1e-9:
            return Status.INFEASIBLE, "a constraint with no variables is violated", None
        with TemporaryDirectory() as folder:
            path = Path(folder, "block.nl")
            written = write_nl(self.model, path)
            try:
                if reason := self._run(path, written.external_function_libraries, stop):
                    return reason, "", None
                code, message, duals, values = _read_sol(path.with_suffix(".sol").read_text())
            except (OSError, ValueError, IndexError) as error:
                log = path.with_suffix(".log").read_text(errors="replace").strip()
                self._refuse_bad_options(log)
                said = log[-300:] or error
                return Status.FAILED, f"{self.executable} gave no answer: {said}", None
            log = path.with_suffix(".log").read_text(errors="replace")
        self.iterations += sum(map(int, re.findall(r"Number of Iterations\.*: *(\d+)", log)))
        status, worded = _ending(code, message)
        if len(values) != len(written.variables) or len(duals) != len(written.constraints):
            return Status.FAILED if status is Status.SOLVED else status, message, None
        for variable, number in zip(written.variables, values.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        curved = len(self.model.curved)
        ordered = np.zeros(curved + len(problem.row_lower))
        for row, dual in zip(written.constraints, duals, strict=True):
            ordered[row.index() + curved * (row.parent_component() is self.model.rows)] = dual
        point = np.array([variable.value for variable in z])
        return status, worded, Iterate(point, ordered, None, value(self.nonlinear_cost))


def _split_options(options: dict[str, Any]) -> tuple[list[str], str]:
    """The arguments and the options file. Before 3.14, Ipopt takes only some as arguments."""
    own_file, arguments, lines = options.pop("option_file_name", None), [], []
    for name, setting in options.items():
        text = f'"{setting}"' if " " in str(setting) else str(setting)
        if name in ipopt_command_line_options:
            arguments.append(f"{name}={text}")
        else:
            lines.append(f"{name} {text}")
    if own_file:
        try:
            lines.append(Path(own_file).read_text(errors="replace"))
        except OSError as error:
            raise InputError(f"Ipopt's options file cannot be read: {error}") from error
    return [*arguments, f"option_file_name={_OPTION_FILE}"], "\n".join(lines) + "\n"


def _ending(code: int, message: str) -> tuple[Status, str]:
    """The status and our message for a result code and the program's message."""
    status = _STATUS.get(code // 100, Status.FAILED)
    if status is Status.SOLVED:
        return status, {1: ACCEPTABLE, 2: ONLY_FEASIBLE}.get(code, "")
    if status is Status.INFEASIBLE:
        return status, LOCALLY_INFEASIBLE
    if status is Status.UNBOUNDED and "diverg" in message.lower():
        return Status.FAILED, DIVERGING
    # Programs number their limits differently.
    if status is Status.ITERATION_LIMIT and "time" in message.lower():
        return Status.TIME_LIMIT, message
    return status, message


def _half_square(matrix: Matrix, z: list[Any]) -> Any:
    entries = zip(matrix.data.tolist(), matrix.row.tolist(), matrix.col.tolist(), strict=True)
    return quicksum(entry / 2 * z[i] * z[j] for entry, i, j in entries)


def _read_sol(text: str) -> tuple[int, str, Floats, Floats]:
    """The result code, message, duals and values of a .sol file."""
    message, _, rest = text.partition("\nOptions")
    words = rest.split()
    first = int(words[0]) + 5
    _, rows, _, columns = (int(word) for word in words[first - 4 : first])
    numbers = np.array(words[first : first + rows + columns], dtype=float)
    code = int(words[words.index("objno") + 2])
    return code, " ".join(message.split()), numbers[:rows], numbers[rows:]
