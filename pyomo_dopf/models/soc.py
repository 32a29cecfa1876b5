"""The second-order cone relaxation of AC optimal power flow."""

from typing import Any

from pyomo.core import Expression

from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms.cone_form import ConeForm
from pyomo_dopf.models.forms.polar_form import AcSite
from pyomo_dopf.models.parts.converters import add_storage_ratings
from pyomo_dopf.models.parts.reactive import add_excess, add_reactive_supply, require_reactive_costs
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.rows import new_model


def build(net: Network, soft_limits: bool = False) -> Any:
    """The model: that of `ac`, with `w[bus]`, `wr[i, j]` and `wi[i, j]` for the voltages."""
    require_modelled(net, "soc", storage=True)
    form = ConeForm(whole := Decomposition(net, "matpower"), soft_limits)
    require_reactive_costs(net)
    model, (area,) = new_model(net.name), whole.grids.held
    real = add_supply(model, area.net, soft_limits)
    reactive = add_reactive_supply(model, area.net, soft_limits)
    form.add(model, site := AcSite(area, real, reactive, add_excess(model, area.net, soft_limits)))
    add_storage_ratings(model, area.net)
    model.cost = Expression(expr=site.cost)
    form.link(model)
    whole.link(model, form.periods)
    form.attach(model)
    return model
