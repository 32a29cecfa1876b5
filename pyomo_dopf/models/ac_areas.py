"""AC optimal power flow by area, on shared voltages."""

from typing import Any

from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.grid.features import require_modelled, require_network
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.areas import ByArea
from pyomo_dopf.models.forms.polar_areas import PolarAreas
from pyomo_dopf.models.problems.ac_opf import ac_optimal_power_flow


def build(net: Network, areas: Any = None, *, soft_limits: bool = False, comm: Any = None) -> Any:
    """The model: a block `area[label]` with the components of `ac.build`, at the areas' start.

    Args:
        net: The network.
        areas: As for `partition`.
        soft_limits: Price shed demand and overloads.
        comm: An mpi4py communicator; each rank then builds only its own areas.
    """
    require_network(net)
    require_modelled(net, "ac-areas", storage=True)
    by_area = ByArea(net, "matpower", communicator(comm), areas, any_polynomial=True)
    return of_areas(by_area, soft_limits)


def of_areas(by_area: ByArea, soft_limits: bool) -> Any:
    """The model of the areas that this process holds."""
    model = ac_optimal_power_flow(form := PolarAreas(by_area, soft_limits))
    form.start_afresh(model)
    return model
