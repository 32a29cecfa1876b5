"""The cone relaxation of an AC model as a user has left it. That model is not changed."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, ConstraintList, quicksum
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn.standard_repn import generate_standard_repn

from pyomo_dopf.algorithms.problem.components import stated_constraints
from pyomo_dopf.algorithms.problem.lazy_rows import bounded, lazy_constraints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.models.built import built_component, edited_rows, is_untouched, mark_built
from pyomo_dopf.models.forms import cone
from pyomo_dopf.solvers.bounds import column_bounds


def first_change(home: Any) -> str:
    """The name of something, other than demand, that a user has added or changed; else ""."""
    form = home.form
    changed = [*form.added(home, Constraint), *(c for c in form.built if not is_untouched(c))]
    changed += [b for c in form.built if c.ctype is Block for b in c.values() if not b.active]
    return changed[0].name if changed else "the objective" * form.has_other_costs(home)


def relaxed_rows(home: Any, cost: Any) -> tuple[Any, list[Any]]:
    """For a model of `ac.build`: a model of the voltage products, and all the rows to keep.

    Only the rows that tie flows and angles to the voltages are replaced.
    """
    whole, ohm = home.model(), [f"ohm_{name}" for name in cone.FLOWS]
    for name in (*ohm, "va", "vm", "angle_limit", "balance", "q_balance"):
        if (part := built_component(home, name)) is None:
            raise InputError(f"{name} is deleted; deactivate a constraint instead")
        if name in (*ohm, "va") and not is_untouched(part):
            raise InputError(f"{name} is changed, and the relaxation has no angles")
    net = home.form.restated(home, home.form.net)
    vmin, vmax, _ = column_bounds(list(home.vm.values()))
    for row in np.flatnonzero(vmin < 0)[:1]:
        raise InputError(f"vm[{net.buses.id[row]}] may be negative; give it a lower bound")
    relaxed = ConcreteModel()
    cone.add_physics(relaxed, replace(net, buses=replace(net.buses, vmin=vmin, vmax=vmax)), home)

    replaced = [row for name in (*ohm, "angle_limit") for row in home.component(name).values()]
    relaxed.shunts = ConstraintList()
    for balance, shunt in ((home.balance, net.buses.gs), (home.q_balance, net.buses.bs)):
        for bus in net.buses.id[shunt != 0].tolist():
            if balance[bus].active and (row := _on_w(balance[bus], home.vm[bus], relaxed.w[bus])):
                relaxed.shunts.add(row)
                replaced.append(balance[bus])
    gone = set(map(id, replaced)) - set(map(id, edited_rows(home, "angle_limit")))
    kept = [row for row in stated_constraints(whole) if id(row) not in gone]

    users = [(row, identify_variables(row.expr, include_fixed=False)) for row in kept]
    users += [(each, each.family.variables) for each in lazy_constraints(whole)]
    users += [(None, identify_variables(cost, include_fixed=False))]
    magnitudes = {}
    for user, variables in users:
        for variable in variables:
            if variable.parent_component() is home.va:
                name = "the objective" if user is None else user.name
                raise InputError(f"{name} uses {variable.name}, and the relaxation has no angles")
            if variable.parent_component() is home.vm:
                magnitudes[variable.index()] = variable
    _add_magnitudes(relaxed, magnitudes)
    for component in relaxed.component_objects():
        mark_built(component)
    return relaxed, [*kept, *stated_constraints(relaxed)]


def _on_w(row: Any, vm: Any, w: Any) -> Any:
    """The row with w in place of vm², if that makes it linear."""
    low, body, high = row.to_bounded_expression(evaluate_bounds=True)
    form = generate_standard_repn(body, quadratic=True)
    if form.nonlinear_expr is not None or any(v is not vm for p in form.quadratic_vars for v in p):
        return None
    terms = (c * v for c, v in zip(form.linear_coefs, form.linear_vars, strict=True))
    body = quicksum(terms, form.constant + sum(form.quadratic_coefs) * w)
    return bounded(-np.inf if low is None else low, body, np.inf if high is None else high)


def _add_magnitudes(relaxed: Any, magnitudes: dict[int, Any]) -> None:
    """vm² <= w <= the chord of vm² between its bounds"""
    relaxed.magnitudes = ConstraintList()
    for bus, vm in magnitudes.items():
        relaxed.magnitudes.add(vm**2 <= relaxed.w[bus])
        if vm.has_ub():
            relaxed.magnitudes.add(relaxed.w[bus] <= (vm.lb + vm.ub) * vm - vm.lb * vm.ub)
