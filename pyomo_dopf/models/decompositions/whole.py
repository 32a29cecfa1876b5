"""No decomposition: the model itself is the one block."""

from typing import Any

import numpy as np
from pyomo.core import Objective

from pyomo_dopf.base.arrays import Bools
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.areas.grids import AreaGrid, AreaGrids, whole_grid
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.parts.variables import Periods


class Decomposition:
    """The blocks of a model, each with the part of the grid that it knows.

    Attributes:
        network: The whole case; None if the areas came from split files.
        areas: The areas, with what is out of service too; None if there are none.
    """

    network: Network | None
    areas: Areas | None = None
    grids: AreaGrids

    def __init__(self, net: Network, susceptance: str, any_polynomial: bool = False) -> None:
        require_costs(net, any_polynomial)
        self.network, self.susceptance = net, susceptance
        self.grids = whole_grid(net, susceptance)

    def blocks(self, model: Any) -> list[tuple[Any, AreaGrid]]:
        """Declare the blocks that this process holds, and return each with its grid."""
        return [(model, self.grids.held[0])]

    def answerable(self, area: AreaGrid) -> Bools:
        """The limits that an area answers for: its own branches; the first area, interfaces too."""
        is_first = area.label == self.grids.labels[0]
        return np.append(area.own_branches, np.full(len(area.net.interfaces), is_first))

    def link(self, model: Any, periods: Periods) -> None:
        """Add up the blocks' `cost`, and make them agree on what they share in any form."""
        model.objective = Objective(expr=model.cost)
