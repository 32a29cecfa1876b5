"""AC optimal power flow by components, after Mhanna, Verbič and Chapman.

Generators, lines and DC lines are components, and so is each bus's `relief` under soft limits.
An interface is a `junction`, which adds up its lines' flows, and an `interface`, which bounds
the sum.
"""

from typing import Any

from pyomo.core import Expression, Objective, Var, quicksum

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.features import require_network
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms.components import blocks
from pyomo_dopf.models.forms.components.arrays import Components
from pyomo_dopf.models.forms.components.form import ComponentForm
from pyomo_dopf.models.rows import new_model


def build(net: Network, soft_limits: bool = False, preset: str | None = None) -> Any:
    """The model. Blocks go by the case's own ids. With the preset `paper`, buses hold v, not v²."""
    require_network(net)
    model, parts = new_model(net.name), Components.of(net, soft_limits, squared=preset != "paper")
    nodes = blocks.add_nodes(model, parts)
    components = blocks.add_components(model, parts)
    blocks.add_links(model, parts, components, nodes)
    blocks.add_balances(parts, nodes)
    blocks.add_references(model, parts)
    model.objective = Objective(expr=quicksum(m.block.cost for m in (*components, *nodes)))
    ComponentForm(net, parts, components, nodes).attach(model)
    return model


def connect(model: Any, block: Any, bus: int) -> None:
    """Make a top-level block of your own a component at the bus with the given number.

    The block has the variables `p` and `q`, which it injects in per unit, and may have an
    Expression `cost` in $/h.
    """
    form: ComponentForm = model.form
    if bus not in form.net.buses.id:
        raise InputError(f"{model.name}: there is no bus {bus} in service")
    if block.parent_block() is not model or any(m.block is block for m in form.components):
        raise InputError(f"{block.name} must be a top-level block of the model, not yet connected")
    powers = [block.component(name) for name in "pq"]
    if not all(isinstance(power, Var) and not power.is_indexed() for power in powers):
        raise InputError(f"{block.name} must have the scalar variables p and q")
    if block.component("cost") is None:
        block.cost = Expression(expr=0.0)
    form.connect(model, block, form.row_of(bus))
