"""The constraints of a linearised model.

Mid-line flows pm, qm and losses pl, ql are linear in the state.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import LazyConstraint, linear_expression
from pyomo_dopf.base.matrices import selection
from pyomo_dopf.grid.ac.linear_limits import LinearLimits, flow_limits, voltage_limits
from pyomo_dopf.grid.ac.linearisation import Response
from pyomo_dopf.models.forms.linearised.form import Options
from pyomo_dopf.models.forms.linearised.limits import NEAR, StateLimits, TruncatedLimits
from pyomo_dopf.models.forms.linearised.state import State
from pyomo_dopf.models.parts.overloads import Overloads
from pyomo_dopf.models.parts.variables import add_variables
from pyomo_dopf.models.rows import add_rows, constraint_of

REACTIVE_MOVE_PRICE = 0.1
"""$/h for a per-unit of qg away from the base point. Left free, qg wanders into many limits."""
PAPER_FLOW_MARGIN, PAPER_VOLTAGE_MARGIN = 0.25, 0.15
"""How near to its bound, as a share, a limit must be to be in from the start."""


def add_balances(block: Any, state: State, response: Response) -> None:
    """`balance`: supply - pd = Aᵀ pm + |A|ᵀ pl / 2 + shunts; `q_balance`: the same in q"""
    rows, ids = state.balanced, response.linear.net.buses.id
    own = selection(rows, len(state.demand))
    bodies, offset, slopes = state.linear_form(own, -response.jacobian[rows])
    sides = zip(bodies, (response.linear.injection[rows] - offset).tolist(), strict=True)
    keyed = list(zip(ids[rows % len(ids)].tolist(), sides, strict=True))
    real = np.count_nonzero(rows < len(ids))
    block.balance, block.q_balance = (constraint_of(dict(k)) for k in (keyed[:real], keyed[real:]))
    state.follow([*block.balance.values(), *block.q_balance.values()], slopes)


def add_shared_losses(block: Any, state: State, response: Response) -> list[Any]:
    """`shared_losses`: `loss_change` = Σ the change of an island's shared pl, then of its ql"""
    matrix, offset = state.rows(response.total)
    pools = np.arange(len(offset))
    totals = add_variables(block, "loss_change", pools, -np.inf, np.inf)
    defining = sparse.hstack([-matrix, sparse.eye_array(len(pools))])
    add_rows(block, "shared_losses", pools, defining, state.variables + totals, offset, offset)
    return totals


def add_flow_limits(
    block: Any, state: State, response: Response, overloads: Overloads, options: Options
) -> None:
    """`limit`, lazy: cuts of each rating T, and the bounds of angles and interfaces.

    2 (p0 p + q0 q) <= T² + p0² + q0² at each end, and |pm|, |qm| <= T; in "p", |p| <= √(T² - q0²)
    """
    is_soft = bool(overloads.by_period[0])
    limits = flow_limits(response.linear, options.form != "p", options.paper, is_soft)
    pooled = options.is_sparse and options.form == "c"
    totals = add_shared_losses(block, state, response) if pooled else []
    block.limit = _lazy(state, response, limits, options, PAPER_FLOW_MARGIN, overloads, totals)


def add_voltage_limits(block: Any, state: State, response: Response, options: Options) -> None:
    """`voltage_limit`, lazy: vmin <= vm <= vmax, where the voltages are no variables"""
    limits = voltage_limits(response.linear)
    block.voltage_limit = _lazy(state, response, limits, options, PAPER_VOLTAGE_MARGIN)


def _lazy(
    state: State,
    response: Response,
    limits: LinearLimits,
    options: Options,
    paper_margin: float,
    *more: Any,
) -> LazyConstraint:
    margin = np.inf if options.all_rows else paper_margin if options.paper else NEAR
    if options.truncation:
        family = TruncatedLimits(options.truncation, state, response, limits, margin, *more)
        return LazyConstraint(family)
    return LazyConstraint(StateLimits(state, response, limits, margin, *more))


def add_moves(block: Any, state: State, options: Options) -> Any:
    """`move`: an output = its base value + `rise` - `fall`. Returns the price of moving."""
    net, price = state.real.net, options.move_price
    prices = np.zeros(len(state.variables))
    prices[: len(net.generators) + len(net.dc_lines)] = price
    if options.form != "p":
        firm = len(state.real.variables) + np.arange(len(net.generators) + 2 * len(net.dc_lines))
        prices[firm] = max(price, REACTIVE_MOVE_PRICE)
        prices[state.reference_voltages] = price
    moving = np.flatnonzero(prices)
    rise, fall = (add_variables(block, name, moving, 0.0, np.inf) for name in ("rise", "fall"))
    each, centres = sparse.eye_array(len(moving)), state.at_base[moving]
    variables = [state.variables[k] for k in moving.tolist()] + rise + fall
    add_rows(block, "move", moving, sparse.hstack([each, -each, each]), variables, centres, centres)
    return linear_expression(np.tile(prices[moving], 2), rise + fall)
