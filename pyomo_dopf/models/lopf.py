"""The linearised optimal power flows of Eldridge, Castillo, Knueven and Garcia.

Form "s" has angles and voltages as variables and a balance at each bus. Form "d" eliminates them,
which leaves a balance at each island's reference. In form "c" the branches share the system's
change of losses, and form "p" is the real half of that.
"""

from typing import Any

import numpy as np
from pyomo.core import ConstraintList, Expression, Objective, VarList

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.errors import InputError, require_choice
from pyomo_dopf.grid.ac.linearisation import Linearisation, Response
from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.features import require_modelled, require_network
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.linearised import rows
from pyomo_dopf.models.forms.linearised.form import LinearisedForm, Options
from pyomo_dopf.models.forms.linearised.state import DenseState, SparseState
from pyomo_dopf.models.parts.reactive import add_excess, add_reactive_supply, require_reactive_costs
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.rows import new_model

FORMS = ("s", "d", "c", "p")


def build(net: Network, base: OperatingPoint, form: str = "d", **options: Any) -> Any:
    """The model of a network around a base point. The options are those of `Options`."""
    require_network(net)
    model = new_model(net.name)
    add_network(model, net, base, Options(form, **options))
    model.objective = Objective(expr=model.cost + model.move_cost)
    model.form.attach(model)
    return model


def add_network(block: Any, net: Network, base: OperatingPoint, options: Options) -> None:
    """State the linearised problem on a block, with `cost` and `move_cost` as expressions."""
    active, soft = net.active, options.soft_limits
    _require(active, base, options)
    response = _response(active, base, options)
    real = add_supply(block, active, soft)
    reactive = None if options.form == "p" else add_reactive_supply(block, active, soft)
    overloads = add_excess(block, active, soft)

    kind = SparseState if options.is_sparse else DenseState
    state = kind(block, response.linear, real, reactive)
    rows.add_balances(block, state, response)
    rows.add_flow_limits(block, state, response, overloads, options)
    if reactive is not None and not options.is_sparse:
        rows.add_voltage_limits(block, state, response, options)
    block.quantities, block.definitions = VarList(), ConstraintList()

    move_cost = rows.add_moves(block, state, options)
    form = LinearisedForm(net, options, response, state, reactive, overloads, move_cost)
    block.cost, block.move_cost = Expression(expr=form.dispatch_cost()), Expression(expr=move_cost)
    form.attach(block)
    block.parts = form  # Its released name.


def _require(net: Network, base: OperatingPoint, options: Options) -> None:
    require_choice("form", options.form, FORMS)
    require_modelled(net, f"{options.form}-lopf")
    require_costs(net)
    if options.form != "p":
        require_reactive_costs(net)
    if (len(base.vm), len(base.pg)) != (len(net.buses), len(net.generators)):
        raise InputError(f"the base point is for another network, not for {net.name}")
    if options.truncation and (options.form == "s" or options.keep_state):
        raise InputError("the sparse form has no factors to truncate")
    if options.own_losses is not None and options.form in "sd":
        raise InputError("in the sparse and dense forms every branch has its own losses")


def _response(net: Network, base: OperatingPoint, options: Options) -> Response:
    own_losses = options.own_losses
    if options.form in "cp" and own_losses is None:
        own_losses = np.zeros(len(net.branches), bool)
    return Response(Linearisation.of(net, base, options.coupled), options.form != "p", own_losses)


def quantity(block: Any, name: str, element: int) -> Any:
    """A new variable that equals a bus's `vm` or `va`, or a branch's `pf`, `pt`, `qf` or `qt`.

    Prices take in the constraints that are stated on it, and it follows `pd`, `qd` and `inject`.
    """
    return block.form.quantity(block, name, element)


def set_demand(block: Any, net: Network) -> None:
    """Give a block's `pd` and `qd` the demand of `net`."""
    block.form.set_demand(net)


def point(block: Any) -> tuple[OperatingPoint, Floats]:
    """The operating point that a solve left in the model, and its vector of quantities."""
    return block.form.point(block), block.form.quantities()


def prices(block: Any) -> Prices:
    """The prices that a solve left in the model."""
    return block.form.prices(block)
