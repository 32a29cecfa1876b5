"""AC optimal power flow in polar voltages."""

from typing import Any

from pyomo.core import Expression, Objective

from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.forms import polar
from pyomo_dopf.models.parts.converters import add_storage_losses, add_storage_ratings
from pyomo_dopf.models.parts.reactive import add_excess, add_reactive_supply, require_reactive_costs
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.rows import new_model


def build(net: Network, soft_limits: bool = False) -> Any:
    """The model, at a flat start. `pg`, `qg`, `vm`, `va` and the flows go by the case's own ids."""
    require_modelled(net, "ac", storage=True)
    require_costs(net, any_polynomial=True)
    require_reactive_costs(net, any_polynomial=True)
    model, active = new_model(net.name), net.active
    real = add_supply(model, active, soft_limits)
    reactive = add_reactive_supply(model, active, soft_limits)
    overloads = add_excess(model, active, soft_limits)

    polar.add_voltages(model, active)
    polar.add_ohms_law(model, active, overloads)
    polar.add_real_balance(model, active, real)
    polar.add_reactive_balance(model, active, reactive)
    polar.add_ratings(model, active, overloads)
    polar.add_angle_limits(model, active)
    polar.add_interface_limits(model, active, overloads)
    add_storage_losses(model, active)
    add_storage_ratings(model, active)

    form = polar.PolarForm(net, real, reactive, overloads)
    model.cost = Expression(expr=form.own_cost())
    model.objective = Objective(expr=model.cost)
    form.attach(model)
    form.start_from(model, OperatingPoint.flat(net))
    return model


def point(model: Any) -> OperatingPoint:
    """The operating point that a solve left in the model."""
    return model.form.point(model)


def prices(model: Any) -> Prices:
    """The prices that a solve left in the model."""
    return model.form.prices(model)
