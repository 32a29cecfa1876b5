"""A block `area[label]` for each area."""

from typing import Any

from pyomo.core import Block, Objective, quicksum

from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.areas.area import Areas, divide
from pyomo_dopf.grid.areas.grids import AreaGrid, area_grids
from pyomo_dopf.grid.areas.partitions import partition
from pyomo_dopf.grid.costs import require_costs
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.parts.variables import Periods
from pyomo_dopf.models.rows import constraint_of


class ByArea(Decomposition):
    """The areas that fall to this process, of a whole case or from split files.

    `areas` and `partitioner` are as for `partition`.
    """

    areas: Areas

    def __init__(
        self,
        case: Network | Areas,
        susceptance: str,
        comm: Communicator,
        areas: Any = None,
        partitioner: str | None = None,
        any_polynomial: bool = False,
    ) -> None:
        self.network, self.susceptance = None, susceptance
        if isinstance(case, Network):
            require_costs(case, any_polynomial)
            # Private processes answer for their own areas alone, as from split files.
            self.network = None if comm.private and comm.size > 1 else case
            self.partition = partition(case, areas, partitioner)
            self.areas = divide(case, self.partition, comm)
        elif areas is not None or partitioner is not None:
            raise InputError("split files are already areas: they take no areas or partitioner")
        else:
            self.areas = case
            for area in case.held:
                require_costs(area.net, any_polynomial)
        self.grids = area_grids(self.areas, susceptance)

    def blocks(self, model: Any) -> list[tuple[Any, AreaGrid]]:
        model.area = Block([area.label for area in self.grids.held])
        return [(model.area[area.label], area) for area in self.grids.held]

    def link(self, model: Any, periods: Periods) -> None:
        self._add_dc_ties(model, periods)
        model.objective = Objective(expr=quicksum(block.cost for block in model.area.values()))

    def consensus(self, model: Any, name: str, periods: Periods) -> Any:
        """The constraint, by area and bus, that its copy of a variable by bus = the owner's."""
        copies: dict[Any, Any] = {}
        owned: dict[Any, Any] = {}
        for area in self.grids.held:
            held, ids = model.area[area.label].component(name), area.net.buses.id
            tied = abs(area.grid.incidence).sum(axis=0) > 0
            copies |= {(area.label, k): held[k] for k in periods.keys(ids[tied & ~area.own])}
            owned |= {k: held[k] for k in periods.keys(ids[area.border & area.own])}
        keys = [
            key
            for key in self.grids.comm.about("the numbers of the border's buses and ties").gather(
                copies
            )
            if key in copies or key[1] in owned
        ]
        return constraint_of({k: (copies.get(k, 0) - owned.get(k[1], 0), 0.0) for k in keys})

    def _add_dc_ties(self, model: Any, periods: Periods) -> None:
        """`dc_tie`: dc in the from end's area = dc in the to end's"""
        gaps: dict[Any, Any] = {}
        for area in self.grids.held:
            block, dc = model.area[area.label], area.net.dc_lines
            sides = 1 * area.own[dc.from_bus] - 1 * area.own[dc.to_bus]
            ties = sides != 0
            for key, side in zip(
                periods.keys(dc.id[ties]), sides[ties].tolist() * periods.count, strict=True
            ):
                gaps[key] = gaps.get(key, 0) + side * block.dc[key]
        model.dc_tie = constraint_of({key: (gap, 0.0) for key, gap in gaps.items()})
