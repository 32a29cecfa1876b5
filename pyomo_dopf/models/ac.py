"""AC optimal power flow in polar voltages."""

from typing import Any

from pyomo_dopf.grid.ac.operating_point import OperatingPoint, Prices
from pyomo_dopf.grid.features import require_modelled
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms.polar_form import PolarForm
from pyomo_dopf.models.problems.ac_opf import ac_optimal_power_flow


def build(net: Network, soft_limits: bool = False) -> Any:
    """The model, at a flat start. `pg`, `qg`, `vm`, `va` and the flows go by the case's own ids."""
    require_modelled(net, "ac", storage=True)
    form = PolarForm(Decomposition(net, "matpower", any_polynomial=True), soft_limits)
    model = ac_optimal_power_flow(form)
    form.start_from(model, OperatingPoint.flat(net))
    return model


def point(model: Any) -> OperatingPoint:
    """The operating point that a solve left in the model."""
    return model.form.point(model)


def prices(model: Any) -> Prices:
    """The prices that a solve left in the model."""
    return model.form.prices(model)
