"""DC optimal power flow, on any form and any decomposition."""

from typing import Any

from pyomo.core import Expression

from pyomo_dopf.models.forms.dc import DcForm
from pyomo_dopf.models.forms.outages import add_outage_limits
from pyomo_dopf.models.forms.site import add_site
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.rows import new_model


def optimal_power_flow(form: DcForm, soft_limits: bool = False) -> Any:
    """The least-cost dispatch over the case's periods that survives the case's outages."""
    decomposition = form.decomposition
    model = new_model(decomposition.grids.name)
    for block, area in decomposition.blocks(model):
        dispatch = add_supply(block, area.net, soft_limits, area.own, form.demand_factors)
        site = add_site(area, dispatch, decomposition.answerable(area))
        block.cost = Expression(expr=site.cost)
        form.add(block, site)
    decomposition.link(model, form.periods)
    form.link(model)
    add_outage_limits(model, form)
    form.attach(model)
    return model
