"""AC optimal power flow, on any form and any decomposition."""

from typing import Any

from pyomo.core import Expression

from pyomo_dopf.base.collector import collector_paused
from pyomo_dopf.models.forms.polar_form import AcSite, PolarForm
from pyomo_dopf.models.parts.converters import add_storage_ratings
from pyomo_dopf.models.parts.reactive import add_excess, add_reactive_supply
from pyomo_dopf.models.problems.dispatch import add_supply
from pyomo_dopf.models.rows import new_model


@collector_paused()
def ac_optimal_power_flow(form: PolarForm) -> Any:
    """The least-cost dispatch of real and reactive power in one period."""
    decomposition, soft_limits = form.decomposition, form.soft_limits
    model = new_model(decomposition.grids.name)
    for block, area in decomposition.blocks(model):
        real = add_supply(block, area.net, soft_limits, area.own)
        reactive = add_reactive_supply(block, area.net, soft_limits, area.own)
        overloads = add_excess(block, area.net, soft_limits, decomposition.answerable(area))
        form.add(block, site := AcSite(area, real, reactive, overloads))
        add_storage_ratings(block, area.net)
        block.cost = Expression(expr=site.cost)
    form.link(model)
    decomposition.link(model, form.periods)
    form.attach(model)
    return model
