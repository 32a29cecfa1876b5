"""DC optimal power flow by area, on bus angles: the Kron paper's baseline."""

from typing import Any

from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.grid.areas.study import posed
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.areas import ByArea
from pyomo_dopf.models.forms.angles import Angles
from pyomo_dopf.models.problems.opf import optimal_power_flow


def build(
    net: Network,
    areas: Any = None,
    *,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    security: Any = None,
    profile: Any = None,
    comm: Any = None,
) -> Any:
    """The model: a block `area[label]` with `pg` and `va`. Arguments as in `kron_ptdf.build`."""
    by_area = ByArea(posed(net, profile, security), susceptance, communicator(comm), areas)
    return optimal_power_flow(Angles(by_area), soft_limits)
