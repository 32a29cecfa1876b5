"""The second-order cone relaxation of AC optimal power flow."""

from typing import Any

from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms.cone_form import ConeForm
from pyomo_dopf.models.parts.reactive import require_reactive_costs
from pyomo_dopf.models.problems.ac_opf import ac_optimal_power_flow


def build(net: Network, soft_limits: bool = False) -> Any:
    """The model: that of `ac`, with `w[bus]`, `wr[i, j]` and `wi[i, j]` for the voltages."""
    require_modelled(net, "soc", storage=True)
    form = ConeForm(Decomposition(net, "matpower"), soft_limits)
    require_reactive_costs(net)
    return ac_optimal_power_flow(form)
