"""Words for what makes the cone relaxation infeasible."""

from collections import defaultdict
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core import Var
from scipy import sparse

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.algorithms.problem.lazy_rows import row_label
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.errors import listing
from pyomo_dopf.methods.infeasibility import ADVICE
from pyomo_dopf.models.built import is_built
from pyomo_dopf.models.parts.supply import placement
from pyomo_dopf.solvers.backends.conic import ConicSolver, Weights
from pyomo_dopf.solvers.constraint_rows import Columns
from pyomo_dopf.solvers.program import Program

_LIMITS = {
    "the rating of": ("branches", "limit_from limit_to"),
    "the angle limit of": ("branches", "angle_limit"),
    "the limit of interface": ("interfaces", "interface_limit"),
    "the voltage limit at bus": ("buses", "w"),
    "the real limit of generator": ("generators", "pg"),
    "the reactive limit of generator": ("generators", "qg"),
    "the limits of DC line": ("dc_lines", "dc dc_q_from dc_q_to"),
    "the limits of storage": ("storage", "ps qs energy charge discharge storage_limit"),
}
"""For each kind of limit, its table, and the constraints and bounded variables that state it."""
_KIND = {name: words for words, (_, names) in _LIMITS.items() for name in names.split()}
# An interior point gives every row some weight. A limit is named only above this share of the
# weightiest limit's, and above the second share of the weightiest row's.
_SHARE, _DUST = 0.1, 1e-4
_PROVEN = "no AC point exists, as the cone relaxation has none"


def soc_conflict(model: Any, agent: Agent, monitor: Monitor) -> str:
    """The message for a relaxation that the agent's solver found infeasible."""
    assert isinstance(agent.solver, ConicSolver)
    if (proof := agent.solver.weights) is None:
        program = agent.program
        crossed = [program.variables[k] for k in np.flatnonzero(program.lower > program.upper)]
        crossed += compress(program.constraints, program.row_lower > program.row_upper)
        return f"{_PROVEN}: the bounds of {listing(c.name for c in crossed) or 'a row'} cross"
    # A certificate also leans on limits that it could do without; the least imbalance does not.
    short, weights = _least_imbalance(model, agent, monitor) or ("", proof)
    names = _culprits(model.form.net, agent, weights)
    within = f" within {listing(names, most=3)}" if names else ""
    advice = "" if model.form.soft_limits else f"; {ADVICE}"
    return _PROVEN + within + short + advice


def _least_imbalance(model: Any, agent: Agent, monitor: Monitor) -> tuple[str, Weights] | None:
    """Words for how little the buses can be out of balance, and what holds them there."""
    net, stated = model.form.net, agent.program.constraints
    balances = model.balance, model.q_balance
    rows = [k for k, row in enumerate(stated) if any(row.parent_component() is b for b in balances)]
    solver = ConicSolver(_with_slacks(agent.with_rows(agent.program), rows))
    solver.should_stop = lambda: monitor.interrupted
    solution = solver.solve(monitor.remaining)
    if solution.x is None or solver.weights is None or not solution.bound > 0:
        return None
    worst = stated[rows[np.argmax(solution.x[agent.size :]) % len(rows)]]
    kind = "real" if worst.parent_component() is model.balance else "reactive"
    bus = net.buses.label(model.form.row_of(worst.index()))
    amount = net.base_mva * solution.bound
    words = f": the imbalance is at least {amount:,.4g} MW and MVAr in all"
    return f"{words}, and largest in {kind} power at bus {bus}", solver.weights


def _with_slacks(program: Program, rows: list[int]) -> Program:
    """The program whose cost is the violation of these rows."""
    each, count = placement(program.matrix.shape[0], np.array(rows, np.int64)), 2 * len(rows)
    slack, size = Var(range(count)), len(program.linear) + count
    slack.construct()
    return replace(
        program,
        columns=Columns([*program.variables, *slack.values()]),
        lower=np.pad(program.lower, (0, count)),
        upper=np.append(program.upper, np.full(count, np.inf)),
        integer=np.zeros(size, dtype=bool),
        constant=0.0,
        linear=np.repeat([0.0, 1.0], [size - count, count]),
        quadratic=sparse.csr_array((size, size)),
        matrix=sparse.hstack([program.matrix, each, -each], format="csr"),
    )


def _culprits(net: Any, agent: Agent, weights: Weights) -> list[str]:
    """The limits, and the user's own rows and bounds, that carry weight; the weightiest first."""
    found, program = agent.rows.weighted(weights.rows), agent.program
    for members, sizes in (
        (program.nonlinear_constraints, weights.cones),
        (program.variables, weights.bounds),
    ):
        pairs = zip(np.abs(sizes).tolist(), members, strict=False)
        found += [(size, each.parent_component(), each.index()) for size, each in pairs]
    total: dict[tuple[str, Any], float] = defaultdict(float)
    for weight, component, index in found:
        if not is_built(component):
            total["", row_label(component, index)] += weight
        elif component.local_name in _KIND:
            total[_KIND[component.local_name], int(np.ravel(index)[0])] += weight
    least = max(_SHARE * max(total.values(), default=0.0), _DUST * max(each[0] for each in found))
    return [
        _name(net, *key) for key in sorted(total, key=lambda k: -total[k]) if total[key] > least
    ]


def _name(net: Any, words: str, element: Any) -> str:
    if not words:
        return str(element)
    table = getattr(net, _LIMITS[words][0])
    row = int(np.argmax(table.id == element))
    return f"{words} {net.branch_label(row) if table is net.branches else table.label(row)}"
