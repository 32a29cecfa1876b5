"""The linearised methods `s-lopf`, `d-lopf`, `c-lopf` and `p-lopf`."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.central import lazy
from pyomo_dopf.base.arrays import Bools
from pyomo_dopf.base.deadline import OutOfTime
from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.ac.admittance import end_flows
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.methods.base_point import BasePoint, find_base
from pyomo_dopf.methods.lopf_solver import LopfSolver
from pyomo_dopf.methods.relinearise import MAX_STEPS, relinearised
from pyomo_dopf.methods.run import Run, passing_options_to
from pyomo_dopf.models import lopf
from pyomo_dopf.results.ac_error import error_of
from pyomo_dopf.results.answer import Answer

MOST_DENSE = 30_000_000
"""Past this many buses times generators, the dense voltage rows that bind are too many to hold."""

# The options that each form has no use for.
_REFUSED = {
    "s": ("truncation", "hybrid_losses"),
    "d": ("hybrid_losses",),
    "c": (),
    "p": ("relinearise",),
}


class Study:
    """One form with its options, answered for one demand after another.

    The base point is found once, at the case's own demand, and the model is built once.
    """

    def __init__(
        self,
        net: Network,
        form: str,
        *,
        base: Any = None,
        preset: str | None = None,
        soft_limits: bool = False,
        all_rows: bool = False,
        truncation: float = 0.0,
        hybrid_losses: float | Iterable[int] | None = None,
        relinearise: bool = False,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        tol: float = lazy.TOL,
    ) -> None:
        require_costs(net)
        if not (isinstance(truncation, int | float) and 0 <= truncation < 1):
            raise InputError(f"truncation must be a number from 0 to below 1, not {truncation!r}")
        self.net, self.base, self.relinearise, self.tol = net, base, relinearise, tol
        self.options = lopf.Options(form, preset == "paper", soft_limits, all_rows, truncation)
        size = len(net.active.buses) * len(net.active.generators)
        if form in "dc" and size > MOST_DENSE and not (all_rows or truncation):
            self.options = replace(self.options, keep_state=True)
        self._own_losses = _own_losses(net, hybrid_losses)
        self.solver, self.solver_options = solver, solver_options
        self._kept: LopfSolver | None = None

    def answer(self, run: Run, load_scale: Any = 1.0, keep: bool = False) -> Answer:
        """The answer with all demand times a factor. With `keep`, the next starts from it."""
        found = find_base(self.net, self.base, run, self.options.soft_limits)
        if isinstance(found, Answer):
            return found
        self.base, started = found, time.perf_counter()
        net = self.net if np.all(load_scale == 1) else self.net.scale_load(load_scale)

        def make(point: OperatingPoint, options: lopf.Options) -> LopfSolver:
            model = lopf.build(net, point, **vars(options))
            return LopfSolver(model, self.solver, self.solver_options, self.tol, keep)

        if self.relinearise:
            keep, monitor = False, run.monitor(MAX_STEPS)
            answer = relinearised(net, found.point, self.options, make, monitor, self.tol)
        else:
            if self._kept is None:
                own = self._own_losses(found.point)
                self._kept = make(found.point, replace(self.options, own_losses=own))
            else:
                self._kept.form.set_demand(net)
            answer = self._kept.answer(net, run.monitor(lazy.MAX_ROUNDS))
        return judged(net, answer, found, started, run)


def solve_built(
    model: Any,
    run: Run,
    *,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    tol: float = lazy.TOL,
) -> Answer:
    """A linearised model as it stands. After a change of demand the next solve starts warm."""
    started, form = time.perf_counter(), model.form
    net, linear = form.restated(model, form.network), form.response.linear
    solving = LopfSolver(model, solver, solver_options, tol, keep=True)
    answer = replace(solving.answer(net, run.monitor(lazy.MAX_ROUNDS)), network=net)
    return judged(
        net, answer, BasePoint(linear.base, linear.net.buses.pd, "given point"), started, run
    )


def _own_losses(net: Network, chosen: Any) -> Callable[[OperatingPoint], Bools | None]:
    """Check the choice of hybrid losses, and return what marks its branches at a base point."""
    lines = net.active.branches
    if chosen is None:
        return lambda _: None
    if isinstance(chosen, int | float) and not isinstance(chosen, bool) and chosen >= 0:
        return lambda base: (
            np.abs(end_flows(lines, base.voltage)).max(axis=0) / lines.rate_a >= float(chosen)
        )
    if isinstance(chosen, str) or not isinstance(chosen, Iterable):
        raise InputError(f"hybrid_losses must be a loading from 0 or branch ids, not {chosen!r}")
    ids = list(chosen)
    if unknown := [each for each in ids if each not in set(net.branches.id.tolist())]:
        raise InputError(f"hybrid_losses: {net.name} has no branch {listing(unknown)}")
    return lambda _: np.isin(lines.id, ids)


def judged(net: Network, answer: Answer, base: BasePoint, started: float, run: Run) -> Answer:
    """The answer with its times apart, and what an AC power flow makes of it if time is left."""
    solved = time.perf_counter()
    details = {**answer.details, **base.details(), "model_seconds": solved - started}
    if not answer.tables:
        return replace(answer, details=details)
    try:
        with run.monitor(1).deadline():
            error = error_of(net, answer.tables, base.point)
    except OutOfTime:
        return replace(answer, details=details)
    details |= {"ac_error": error.summary(), "power_flow_seconds": time.perf_counter() - solved}
    tables = {name: table | error.tables.get(name, {}) for name, table in answer.tables.items()}
    return replace(answer, tables=tables, details=details)


def _method(form: str) -> Callable[..., Answer]:
    """A form's method, whose signature has the options of `Study` that apply to it."""

    @passing_options_to(Study, without=_REFUSED[form])
    def solve(net: Network, run: Run, *, load_scale: float = 1.0, **options: Any) -> Answer:
        return Study(net, form, **options).answer(run, load_scale)

    return solve


solve_s, solve_d, solve_c, solve_p = map(_method, lopf.FORMS)
