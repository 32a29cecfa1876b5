"""The second-order cone relaxation of AC optimal power flow."""

from typing import Any

from pyomo.core import Expression, Objective

from pyomo_dopf.grid.ac.series_flows import SeriesFlows
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms import cone, polar
from pyomo_dopf.models.parts.converters import add_storage_ratings
from pyomo_dopf.models.parts.reactive import add_excess, add_reactive_supply, require_reactive_costs
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.rows import new_model


def build(net: Network, soft_limits: bool = False) -> Any:
    """The model: that of `ac`, with `w[bus]`, `wr[i, j]` and `wi[i, j]` for the voltages."""
    require_modelled(net, "soc", storage=True)
    require_costs(net)
    require_reactive_costs(net)
    model, active = new_model(net.name), net.active
    real = add_supply(model, active, soft_limits)
    reactive = add_reactive_supply(model, active, soft_limits)
    overloads = add_excess(model, active, soft_limits)

    series = SeriesFlows.of(active)
    cone.add_products(model, series)
    cone.add_flows(model, active)
    cone.add_ohms_law(model, series, model)
    cone.add_balances(model, active, real, reactive)
    polar.add_ratings(model, active, overloads)
    cone.add_angle_limits(model, active, series.pairs)
    cone.add_cuts(model, active, series.pairs)
    polar.add_interface_limits(model, active, overloads)
    cone.add_storage_losses(model, active)
    add_storage_ratings(model, active)

    form = cone.ConeForm(net, real, reactive, overloads)
    model.cost = Expression(expr=form.own_cost())
    model.objective = Objective(expr=model.cost)
    form.attach(model)
    return model
