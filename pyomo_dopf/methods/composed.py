"""`solve` for a model that a user has built on: its method solves it, and all of it is checked."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint, Suffix, Var, value
from pyomo.repn.standard_repn import generate_standard_repn

from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.problem.lazy_rows import (
    LazyConstraint,
    dual_suffix,
    row_label,
)
from pyomo_dopf.algorithms.run.options import check_options
from pyomo_dopf.base.arrays import excess
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.methods.run import Run, options_of
from pyomo_dopf.methods.table import CENTRAL, built_solver, require_bounded
from pyomo_dopf.models.forms.base import Form
from pyomo_dopf.models.handles import network_block
from pyomo_dopf.models.parts.costs import segments_of
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.result import Result
from pyomo_dopf.results.violation import Violation, worst_of_all

_OF_THE_MODEL = {"security", "profile", "soft_limits", "susceptance"}


def solve_composed(
    given: Any, method: str | None, run: Run, options: dict[str, Any], bound: bool = False
) -> Result:
    """Solve the whole model around a network, by its form's method or else centrally."""
    home = network_block(given)
    form: Form = home.form
    if method not in (None, CENTRAL, form.method):
        raise InputError(
            f"this model is solved by {form.method}, or with method={CENTRAL!r}; "
            f"for {method!r}, build its model"
        )
    if bound:
        require_bounded(form.problem or form.method)
    is_central = CENTRAL in (method, form.method)
    function = built_solver(form.problem or form.method, is_central)
    if form.comm.size > 1:
        run = replace(run, comm=form.comm)
    if is_central and run.comm.size > 1:
        raise InputError("a central solve runs in one process")
    # The components of one model are shared out by the solve; areas and zones, by the builder.
    if run.comm.size > form.comm.size and form.method != "component-admm":
        raise InputError("under MPI, solve a model by area or by zone that was built with `comm=`")
    for name in options.keys() & _OF_THE_MODEL:
        raise InputError(f"{name} says what is solved, so give it to the model's build")
    check_options("the solve of this model", options_of(function), options)
    for note in form.take_notes():
        warnings.warn(f"{form.network.name}: {note}", stacklevel=3)
    form.require_no_circle()
    form.follow_demand(home)
    for curve in segments_of(form.built):
        curve.stretch()
    relaxation = None
    if bound:
        from pyomo_dopf.methods.bound import Relaxation

        relaxation = Relaxation.of_model(home)
    with _taking_duals(home.model()):
        answer = with_additions(home, function(home, run, **options))
    if relaxation is not None:
        answer = relaxation.beside(answer, run)
    net = answer.network or form.network
    return answer.extended(
        run.result(answer, CENTRAL if is_central else form.method, net.name, net)
    )


def require_whole(home: Any, method: str) -> None:
    """Refuse a network that is a block of a larger model, whose other parts would be lost."""
    if home.model() is not home:
        raise InputError(
            f"{home.name} is part of a larger model, which {method} cannot take apart; "
            f"solve it with method={CENTRAL!r}"
        )


@contextmanager
def _taking_duals(model: Any) -> Iterator[None]:
    """Prices are read from the `dual` suffix, which a user's outer model may lack."""
    if dual_suffix(model) is not None:
        yield
        return
    if model.component("dual") is not None:
        raise InputError(f"{model.name}.dual must be a Suffix that imports, for the prices")
    model.dual = Suffix(direction=Suffix.IMPORT)
    try:
        yield
    finally:
        model.del_component("dual")


def with_additions(home: Any, answer: Answer) -> Answer:
    """The answer with the user's constraints verified too, and the user's costs counted."""
    if answer.violation is None:
        return answer
    form: Form = home.form
    found = max([answer.violation, *_violations(home)], key=lambda each: each.size)
    answer = replace(answer, violation=worst_of_all(form.comm, found))
    told = form.comm.about("whether there are other costs")
    if answer.cost is None or not told.largest(form.has_other_costs(home)):
        return answer
    # An objective that leaves a curve out has no reason to fill its cheapest segments first.
    for curve in segments_of(form.built):
        curve.fill()
    terms, sign = cost_terms(home.model())
    others = form.comm.about("the cost").total(sum(map(value, terms)) - value(form.own_cost()))
    size = answer.cost_size + abs(others)
    return replace(answer, cost=sign * (answer.cost + others), cost_size=size)


def _violations(home: Any) -> Iterator[Violation]:
    """Those of the user's rows and variables, as Pyomo evaluates them."""
    form: Form = home.form
    for row, level in _levels(home):
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        size = excess(level, -np.inf if low is None else low, np.inf if high is None else high)
        if not size <= 1e-9:
            slopes = generate_standard_repn(body, quadratic=False).linear_coefs
            # The rows are in the user's own units, so one with large numbers is judged beside them.
            scale = max(1.0, abs(level), *map(abs, slopes))
            name = row_label(row.parent_component(), row.index())
            yield Violation(float(np.nan_to_num(size / scale, nan=np.inf)), f"constraint {name}")
    for component in form.added(home, Var):
        for variable in component.values():
            if variable.value is not None and not variable.fixed:
                low, high = np.nan_to_num(np.array(variable.bounds, float) * [-1, 1], nan=np.inf)
                size = excess(variable.value, -low, high) / max(1.0, abs(variable.value))
                if variable.is_integer():
                    size = max(size, abs(variable.value - round(variable.value)))
                if size > 0:
                    yield Violation(float(size), f"bounds of {variable.name}")
    for lazy in form.added(home, Constraint):
        if isinstance(lazy, LazyConstraint) and lazy._unwritten_active:
            keys, amounts = lazy.family.violated(
                values(lazy.family.variables), 0.0, lazy._set_aside()
            )
            for key, size in zip(keys, amounts.tolist(), strict=True):
                scale = max(1.0, float(abs(lazy.family.rows(np.array([key]))[0]).max()))
                yield Violation(size / scale, f"constraint {row_label(lazy, key)}")


def _levels(home: Any) -> list[tuple[Any, Any]]:
    """Each of the user's rows with its body's value. Under MPI, links of one name add up."""
    comm, found = home.form.comm, []
    for row in home.form.added_rows(home):
        level = value(row.to_bounded_expression()[1], exception=False)
        found.append((row, np.nan if level is None else level))
    if comm.size == 1:
        return found
    totals: dict[str, float] = {}
    for name, level in comm.about("the terms of a user's links").gather(
        (row.name, level) for row, level in found
    ):
        totals[name] = totals.get(name, 0.0) + level
    return [(row, totals[row.name]) for row, _ in found]
