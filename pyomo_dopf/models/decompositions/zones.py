"""A block `zone[k]`, from 1, for each zone of a commitment."""

from typing import Any

from pyomo.core import Block, Objective, UnitInterval, Var, quicksum

from pyomo_dopf.grid.areas.grids import AreaGrid
from pyomo_dopf.grid.commitment.zones import Zones
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.parts.reserves import pool_spinning_reserve
from pyomo_dopf.models.parts.totals import link_totals
from pyomo_dopf.models.parts.variables import Periods


class ByZone(Decomposition):
    """The zones that fall to this process. Each block has its Zone as `data`."""

    def __init__(self, zones: Zones) -> None:
        self.zones, self.grids, self.susceptance = zones, zones.boundary.grids, zones.susceptance
        self.network = zones.network

    def blocks(self, model: Any) -> list[tuple[Any, AreaGrid]]:
        model.zone = Block([zone.number + 1 for zone in self.zones])
        for block, zone in zip(model.zone.values(), self.zones, strict=True):
            block.data = zone
        return list(zip(model.zone.values(), self.grids.held, strict=True))

    def link(self, model: Any, periods: Periods) -> None:
        blocks, cases = list(model.zone.values()), [zone.instance for zone in self.zones]
        if len(self.grids.labels) > 1 and not cases[0].zonal_reserve:
            pool_spinning_reserve(model, blocks, len(self.grids.labels), self.grids.comm)
        link_totals(model, blocks, cases)
        if cases[0].relaxed:
            _relax(model)
        model.cost = Objective(expr=quicksum(block.cost for block in model.zone.values()))


def _relax(model: Any) -> None:
    for variable in model.component_data_objects(Var):
        if variable.is_binary():
            variable.domain = UnitInterval
