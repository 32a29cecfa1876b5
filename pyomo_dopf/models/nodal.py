"""AC optimal power flow by nodes, after Oh, "Distributed optimal power flow"."""

from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Expression, Objective, Var, quicksum

from pyomo_dopf.base.collector import collector_paused
from pyomo_dopf.base.deadline import checking
from pyomo_dopf.grid.ac.nodal_variables import nodes_of
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.costs import overload_prices, require_costs
from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.nodal import node
from pyomo_dopf.models.forms.nodal.form import NodalForm
from pyomo_dopf.models.parts.reactive import add_excess, by_limit, require_reactive_costs
from pyomo_dopf.models.rows import new_model


@collector_paused()
def build(net: Network, soft_limits: bool = False, reduced: bool = True) -> Any:
    """The model, at a flat start, with a block `node[bus]` by the case's own bus numbers.

    The centre holds the voltages `e + jf`, and what else two blocks must agree on: the flows `dc`
    of DC lines, the flows `metered` of some branches, and the overloads `over`. Unless `reduced`,
    each node keeps the paper's nodal variables.
    """
    require_modelled(net, "nodal-sdp")
    require_costs(net)
    require_reactive_costs(net)
    model, active = new_model(net.name), net.active
    numbers = active.buses.id.tolist()
    model.e, model.f = Var(numbers), Var(numbers)
    model.dc, model.metered = Var(active.dc_lines.id.tolist()), Var(AnyIndex, dense=False)
    overloads = add_excess(model, active, soft_limits)
    priced = by_limit(overloads), overload_prices(active, soft_limits)

    model.node = Block(numbers)
    for block, place in checking(zip(model.node.values(), nodes_of(active), strict=True)):
        node.add_node(block, active, place, soft_limits, reduced)
        node.add_balances(block)
        node.add_voltage_limit(block, active)
        overload_cost = node.add_ratings(block, active, *priced)
        node.add_angle_limits(block, active)
        block.cost = Expression(expr=block.parts.cost + overload_cost)
    node.add_references(model, active)
    node.add_interfaces(model, active, *priced)

    blocks = [*model.node.values(), *model.interface.values()]
    model.objective = Objective(expr=quicksum(block.cost for block in blocks))
    NodalForm(net, soft_limits, overloads).attach(model)
    model.form.start_from(model, OperatingPoint.flat(net))
    return model
