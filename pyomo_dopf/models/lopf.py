"""The linearised optimal power flows of Eldridge, Castillo, Knueven and Garcia.

    minimise  Σ cost(pg) + 0.1 Σ |qg - qg0|
    subject to  supply - demand = Aᵀ pm + |A|ᵀ pl / 2 + shunts      (`balance`)
                the same in reactive power                          (`q_balance`)
                cuts of the ratings; angles; interfaces             (`limit`, lazy)
                vmin <= vm <= vmax                                  (`voltage_limit`, lazy)

Mid-line flows pm, qm and losses pl, ql are linear around a base point. Form "s" has angles and
voltages as variables and a balance at each bus. Form "d" eliminates them, which leaves a balance
at each island's reference. In form "c" the branches share the system's change of losses, and
form "p" is the real half of that.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.core import ConstraintList, Expression, Objective, VarList
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import (
    LazyConstraint,
    lazy_constraints,
    linear_expression,
    linear_expressions,
)
from pyomo_dopf.base.arrays import Bools, Floats, Ints, Matrix
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.base.matrices import dense
from pyomo_dopf.grid.ac.linear_limits import flow_limits, quantity_weights, voltage_limits
from pyomo_dopf.grid.ac.linearisation import Linearisation, Response
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.costs import evaluate, require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.lopf_limits import NEAR, StateLimits
from pyomo_dopf.models.lopf_state import DenseState, SparseState, State
from pyomo_dopf.models.parts.reactive import (
    Excess,
    ReactiveSupply,
    add_excess,
    add_reactive_supply,
    read_point,
    require_reactive_costs,
)
from pyomo_dopf.models.parts.variables import add_variables, values
from pyomo_dopf.models.problems.dispatch import Dispatch, add_supply
from pyomo_dopf.models.rows import add_rows, duals, new_model

FORMS = ("s", "d", "c", "p")
REACTIVE_MOVE_PRICE = 0.1
"""$/h for a per-unit of qg away from the base point. Left free, qg wanders into many limits."""
MARGINS = (NEAR, NEAR)
PAPER_MARGINS = (0.25, 0.15)
"""How near to its bound, as a share, a flow and a voltage limit must be to be in from the start."""


@dataclass(frozen=True, eq=False)
class Options:
    """How a linearised model is stated.

    Attributes:
        form: "s", "d", "c" or "p".
        paper: Keep only the paper's rows for the ratings, and start with its monitored sets.
        soft_limits: Price load shedding and overloads.
        all_rows: Start with every limit.
        truncation: In the limits, drop factors below this share of their row's largest.
        own_losses: In forms "c" and "p", which branches in service keep their own losses.
        coupled: Keep the slopes of real power in voltages and of reactive power in angles.
        move_price: $/h for a per-unit of any output away from the base point.
        keep_state: In forms "d" and "c", keep angles and voltages as variables, as "s" does. The
            optimum is the same.
    """

    form: str = "d"
    paper: bool = False
    soft_limits: bool = False
    all_rows: bool = False
    truncation: float = 0.0
    own_losses: Bools | None = None
    coupled: bool = False
    move_price: float = 0.0
    keep_state: bool = False


@dataclass(frozen=True, eq=False)
class LopfParts:
    """What is needed to change a block's demand, and to read an answer back.

    `defined` has the row of each `quantity`, with its gradient in the state.
    """

    options: Options
    response: Response
    state: State
    real: Dispatch
    reactive: ReactiveSupply | None
    excess: Excess
    balances: list[Any] = field(default_factory=list)
    defined: list[tuple[Any, Matrix]] = field(default_factory=list)


def build(net: Network, base: OperatingPoint, form: str = "d", **options: Any) -> Any:
    """The model of a network around a base point. The options are those of `Options`."""
    model = new_model(net.name)
    add_network(model, net, base, Options(form, **options))
    model.objective = Objective(expr=model.cost + model.move_cost)
    return model


def add_network(block: Any, net: Network, base: OperatingPoint, options: Options) -> None:
    """State the linearised problem on a block, with `cost` and `move_cost` as expressions."""
    net, form = net.active, options.form
    _require(net, base, options)
    linear = Linearisation.of(net, base, options.coupled)
    own_losses = options.own_losses
    if form in "cp" and own_losses is None:
        own_losses = np.zeros(len(net.branches), bool)
    response = Response(linear, form != "p", own_losses)

    real = add_supply(block, net, options.soft_limits)
    reactive = None if form == "p" else add_reactive_supply(block, net, options.soft_limits)
    excess = add_excess(block, net, options.soft_limits)
    is_sparse = form == "s" or (options.keep_state and form != "p")
    state = _add_state(block, linear, is_sparse, real, reactive)
    block.parts = parts = LopfParts(options, response, state, real, reactive, excess)
    state.fixed = _fixed(parts, net)
    _add_balances(block, parts)

    flow_margin, voltage_margin = PAPER_MARGINS if options.paper else MARGINS
    if options.all_rows:
        flow_margin = voltage_margin = np.inf
    flows = flow_limits(linear, form != "p", options.paper, options.soft_limits)
    totals = _add_totals(block, parts) if is_sparse and form == "c" else []
    block.limit = LazyConstraint(
        StateLimits(state, response, flows, flow_margin, options.truncation, excess, totals)
    )
    if form in "dc" and not is_sparse:
        block.voltage_limit = LazyConstraint(
            StateLimits(state, response, voltage_limits(linear), voltage_margin, options.truncation)
        )
    block.quantities, block.definitions = VarList(), ConstraintList()

    # Without reactive power, qg and its cost stay as at the base point.
    held = map(evaluate, net.generators.q_cost, base.qg.tolist())
    block.cost = Expression(
        expr=real.cost + excess.cost + (reactive.cost if reactive else sum(held))
    )
    block.move_cost = Expression(expr=_add_moves(block, parts))


def _require(net: Network, base: OperatingPoint, options: Options) -> None:
    require_choice("form", options.form, FORMS)
    require_costs(net)
    if options.form != "p":
        require_reactive_costs(net)
    if (len(base.vm), len(base.pg)) != (len(net.buses), len(net.generators)):
        raise InputError(f"the base point is for another network, not for {net.name}")
    if options.truncation and (options.form == "s" or options.keep_state):
        raise InputError("the sparse form has no factors to truncate")
    if options.own_losses is not None and options.form in "sd":
        raise InputError("in the sparse and dense forms every branch has its own losses")


def _add_state(
    block: Any,
    linear: Linearisation,
    is_sparse: bool,
    real: Dispatch,
    reactive: ReactiveSupply | None,
) -> State:
    base = linear.base
    variables, at_bus = real.variables, real.at_bus
    given = np.zeros(len(variables))
    given[: len(real.net.generators) + len(real.net.dc_lines)] = np.concatenate(
        [base.pg, base.dc_p]
    )
    if reactive is not None:
        firm = np.concatenate([base.qg, base.dc_q_from, base.dc_q_to])
        given = np.concatenate([given, firm, np.zeros(len(reactive.variables) - len(firm))])
        variables = variables + reactive.variables
        at_bus = sparse.block_diag([at_bus, reactive.at_bus], format="csr")
    return (SparseState if is_sparse else DenseState)(block, linear, variables, given, at_bus)


def _fixed(parts: LopfParts, net: Network) -> Floats:
    both = np.concatenate([parts.real.fixed - net.buses.pd, -net.buses.qd])
    return both[: parts.state.at_bus.shape[0]]


def _add_balances(block: Any, parts: LopfParts) -> None:
    state, linear = parts.state, parts.response.linear
    rows, ids = state.balanced, linear.net.buses.id
    leaving, offset = state.rows(parts.response.jacobian[rows])
    matrix = state.at_bus[rows] - sparse.csr_array(leaving)
    demand = linear.injection[rows] - state.fixed[rows] + offset
    for name, own in (("balance", rows < len(ids)), ("q_balance", rows >= len(ids))):
        keys, sides = ids[rows[own] % len(ids)], (demand[own], demand[own])
        parts.balances.extend(add_rows(block, name, keys, matrix[own], state.variables, *sides))


def _add_totals(block: Any, parts: LopfParts) -> list[Any]:
    """Declare `loss_change`: that of each island's shared real, then reactive, losses."""
    matrix, offset = parts.state.rows(parts.response.total)
    pools = np.arange(len(offset))
    totals = add_variables(block, "loss_change", pools, -np.inf, np.inf)
    defining = sparse.hstack([-matrix, sparse.eye_array(len(pools))])
    add_rows(
        block, "shared_losses", pools, defining, parts.state.variables + totals, offset, offset
    )
    return totals


def _add_moves(block: Any, parts: LopfParts) -> Any:
    """The price of moving away from the base point, through the variables `rise` and `fall`."""
    state, real, price = parts.state, parts.real, parts.options.move_price
    prices = np.zeros(len(state.variables))
    prices[: len(real.net.generators) + len(real.net.dc_lines)] = price
    if parts.reactive is not None:
        firm = len(real.variables) + np.arange(
            len(real.net.generators) + 2 * len(real.net.dc_lines)
        )
        prices[firm] = max(price, REACTIVE_MOVE_PRICE)
        prices[state.reference_voltages] = price
    moving: Ints = np.flatnonzero(prices)
    rise, fall = (add_variables(block, name, moving, 0.0, np.inf) for name in ("rise", "fall"))
    each, centres = sparse.eye_array(len(moving)), state.at_base[moving]
    variables = [state.variables[k] for k in moving.tolist()] + rise + fall
    add_rows(block, "move", moving, sparse.hstack([each, -each, each]), variables, centres, centres)
    return linear_expression(np.tile(prices[moving], 2), rise + fall)


def quantity(block: Any, name: str, element: int) -> Any:
    """A new variable that equals a bus's `vm` or `va`, or a branch's `pf`, `pt`, `qf` or `qt`.

    Prices take in the constraints that are stated on it, and it follows `set_demand`.
    """
    parts: LopfParts = block.parts
    weights = quantity_weights(parts.response.linear, name, element)
    gradient = parts.response.gradient(weights)
    matrix, offset = parts.state.rows(gradient)
    variable = block.quantities.add()
    body = variable - linear_expressions(matrix, parts.state.variables)[0]
    constant = float((offset + weights @ parts.response.linear.at_base)[0])
    parts.defined.append((block.definitions.add((body, constant)), gradient))
    return variable


def set_demand(block: Any, net: Network) -> list[Any]:
    """Give a block the demand of `net`, and return the stated rows whose right sides moved."""
    parts: LopfParts = block.parts
    state, rows = parts.state, parts.state.balanced
    if parts.options.soft_limits:
        raise InputError("with soft limits the demand bounds what is shed: build the model again")
    before, fixed = state.at(state.at_base), state.fixed
    state.fixed = _fixed(parts, net.active)
    moved = state.at(state.at_base) - before
    shifts = (parts.response.jacobian[rows] @ moved - (state.fixed - fixed)[rows]).tolist()
    shifts += [float((gradient @ moved)[0]) for _, gradient in parts.defined]
    changed = parts.balances + [row for row, _ in parts.defined]
    for row, shift in zip(changed, shifts, strict=True):
        row.set_value((row.body, row.ub + shift))
    return changed


def point(block: Any) -> tuple[OperatingPoint, Floats]:
    """The operating point that a solve left in the model, and its vector of quantities."""
    parts: LopfParts = block.parts
    linear = parts.response.linear
    quantities = parts.response.quantities(parts.state.at(values(parts.state.variables)))
    found = linear.split(quantities)
    if parts.reactive is not None:
        return read_point(linear.net, parts.real, parts.reactive, found.vm, found.va), quantities
    pg, dc_p, p_shed, _ = parts.real.read()
    return replace(linear.base, va=found.va, pg=pg, dc_p=dc_p, p_shed=p_shed), quantities


def prices(block: Any) -> Prices:
    """The prices that a solve left in the model: every row's dual times its slope in demand."""
    parts: LopfParts = block.parts
    state, response, net = parts.state, parts.response, parts.response.linear.net
    balance = duals(block, parts.balances)
    weights = -(response.jacobian[state.balanced].T @ balance)
    for row, gradient in parts.defined:
        weights -= duals(block, [row])[0] * dense(gradient)[0]
    rating = np.zeros(len(net.branches))
    for lazy in lazy_constraints(block, descend=False):
        if not isinstance(lazy.family, StateLimits):
            continue
        limits, rows = lazy.family.limits, lazy.added % max(lazy.family.count, 1)
        summed = sparse.csr_array(lazy.duals[None, :]) @ limits.weights[rows]
        weights += dense(response.gradient(summed))[0]
        rated = limits.of_kind("rating")[rows]
        np.add.at(rating, limits.element[rows[rated]], np.abs(lazy.duals[rated]))
    price = state.by_injection(weights)
    price[state.balanced] += balance
    real, reactive = np.split(price, [len(net.buses)])
    return Prices(real, reactive if len(reactive) else None, rating)
