"""DC optimal power flow by area, on Kron reductions.

Alkhraijah, Sigler and Molzahn, "A Decomposition Method for Solving Sensitivity-Based Distributed
Optimal Power Flow". The two ways to link the areas are in `kron_lines` and `kron_boundary`.
"""

from typing import Any

from pyomo_dopf.base.errors import require_choice
from pyomo_dopf.grid.areas.boundary import exact_outsides
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models import kron_boundary, kron_lines
from pyomo_dopf.models.area_blocks import grids_of

LINKS = ("lines", "boundary")


def build(
    net: Network,
    areas: Any = None,
    *,
    susceptance: str = "matpower",
    soft_limits: bool = False,
    links: str = "lines",
    comm: Any = None,
) -> Any:
    """The model: a block `area[label]` with `pg[generator id]` in per unit and `cost` in $/h.

    Args:
        net: The network.
        areas: A Partition, or anything that `partition` takes.
        susceptance: `matpower` or `powermodels`.
        soft_limits: Whether to price load shedding and overloads.
        links: `lines` (the balance and the monitored lines) or `boundary` (the paper's).
        comm: An mpi4py communicator; each rank then builds only its own blocks.
    """
    require_choice("links", links, LINKS)
    grids = grids_of(net, areas, susceptance, comm)
    if links == "lines":
        return kron_lines.build(grids, soft_limits)
    return kron_boundary.build(grids, soft_limits, exact_outsides(grids))
