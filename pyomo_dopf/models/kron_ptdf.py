"""DC optimal power flow by area, on Kron reductions.

Alkhraijah, Sigler and Molzahn, "A Decomposition Method for Solving Sensitivity-Based Distributed
Optimal Power Flow". The two ways to link the areas are the forms `KronLines` and `KronBoundary`.
"""

from typing import Any

from pyomo_dopf.algorithms.run.mpi import communicator
from pyomo_dopf.base.errors import require_choice
from pyomo_dopf.grid.areas.study import posed
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.areas import ByArea
from pyomo_dopf.models.forms.kron_boundary import KronBoundary
from pyomo_dopf.models.forms.kron_lines import KronLines
from pyomo_dopf.models.problems.opf import optimal_power_flow

LINKS = ("lines", "boundary")


def build(
    net: Network,
    areas: Any = None,
    *,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    security: Any = None,
    profile: Any = None,
    links: str = "lines",
    comm: Any = None,
) -> Any:
    """The model: a block `area[label]` with `pd[bus]` and `pg[generator]` in per unit, and `cost`.

    Args:
        net: The network.
        areas: A Partition, or anything that `partition` takes.
        susceptance: `matpower` or `powermodels`.
        soft_limits: Whether to price load shedding and overloads.
        security: The outages to survive, as in `btheta.build`.
        profile: The demand by hour, as in `btheta.build`.
        links: `lines` (the balance and the monitored lines) or `boundary` (the paper's).
        comm: An mpi4py communicator; each rank then builds only its own blocks.
    """
    require_choice("links", links, LINKS)
    by_area = ByArea(posed(net, profile, security), susceptance, communicator(comm), areas)
    if links == "lines":
        return optimal_power_flow(KronLines(by_area), soft_limits)
    return optimal_power_flow(KronBoundary(by_area), soft_limits)
