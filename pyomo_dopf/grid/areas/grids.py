"""Each area's DC grid, and the islands that the areas find together from their tie lines."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_dopf.base.arrays import Bools, Floats, Ints
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.grid import topology
from pyomo_dopf.grid.adequacy import shortfall, supply_range
from pyomo_dopf.grid.areas.area import Area, Areas
from pyomo_dopf.grid.areas.owners import Owners
from pyomo_dopf.grid.dc.approximation import DcGrid
from pyomo_dopf.grid.network import Network


@dataclass(frozen=True, eq=False)
class AreaGrid:
    """An area in service. `island` numbers its buses' islands as all areas do."""

    label: int | str
    own: Bools
    border: Bools
    grid: DcGrid
    island: Ints
    references: Ints
    own_branches: Bools
    is_secured: bool = False
    """Whether any area guards against an outage."""

    @property
    def net(self) -> Network:
        """Its network."""
        return self.grid.net

    @cached_property
    def owned(self) -> DcGrid:
        """The grid of its own branches, with the other areas' tie lines open."""
        mine = self.own_branches
        if mine.all():
            return self.grid
        return replace(self.grid, susceptance=self.grid.susceptance * mine, limited=mine)


@dataclass(frozen=True, eq=False)
class AreaGrids:
    """This process's areas, and the number of each island's reference bus."""

    name: str
    labels: tuple[int | str, ...]
    held: list[AreaGrid]
    reference_ids: Ints
    comm: Communicator

    @cached_property
    def owners(self) -> Owners:
        """Who answers for each element."""
        return Owners(self.held, self.labels[0], self.comm)

    def supply_range(self, period: int = 0, shunts: bool = True) -> Floats:
        """Each island's demand in a period, and the least and most that can be injected there."""
        count, parts = len(self.reference_ids), []
        for area in self.held:
            net, island = area.net.at_period(period), np.where(area.own, area.island, -1)
            parts.append(supply_range(net, island, count, net.buses.pd + shunts * net.buses.gs))
        return self.comm.about("the demand and the capacity").sum(np.sum(parts, axis=0))

    def lack_of_capacity(self) -> str:
        """In AC, what is short in the first island that cannot meet its demand with no losses."""
        nets = [area.net for area in self.held]
        gains = any(np.any(n.branches.r < 0) or np.any(n.buses.gs < 0) for n in nets)
        if self.comm.private or self.comm.about("whether any losses can be negative").largest(
            gains
        ):
            return ""
        totals = self.supply_range(shunts=False)
        # Losses can take up a surplus.
        totals[1] = np.minimum(totals[1], totals[0])
        return shortfall(totals, self.reference_ids, nets[0].base_mva)


def _pieces(area: Area, grid: DcGrid, private: bool) -> tuple[Ints, Ints, Ints, Ints]:
    """What an area tells of its connected pieces: each one's candidate for a reference and how
    fit that is, then its border buses and the piece of each."""
    preference = np.where(area.own, topology.reference_preference(area.net), -1)
    if private:  # A border bus serves as well as a generator's, and is known already.
        preference = np.where(preference == 2, 2, area.border)
    best, border = topology.first_of_each(grid.island, preference), area.border
    ids = area.net.buses.id
    return ids[best], preference[best], ids[border], grid.island[border]


def area_grids(areas: Areas, convention: str, carrying: list[Bools] | None = None) -> AreaGrids:
    """The DC grids of the areas, or of the branches in each that are `carrying`.

    All processes must call it together.
    """
    active = [area.active for area in areas.held]
    grids = [DcGrid.of(area.net, convention) for area in active]
    for k, on in enumerate(carrying or ()):
        grids[k] = replace(grids[k], susceptance=grids[k].susceptance * on)
    told = areas.comm.about("the border buses, which are connected, and a reference bus").gather(
        _pieces(*pair, areas.comm.private) for pair in zip(active, grids, strict=True)
    )
    firsts = np.cumsum([0, *(len(each[0]) for each in told)])
    candidates, preference, buses, _ = map(np.concatenate, zip(*told, strict=True))
    pieces = np.concatenate([each[3] + first for each, first in zip(told, firsts, strict=False)])
    # Pieces that share a border bus are one island.
    _, first_seen, bus = np.unique(buses, return_index=True, return_inverse=True)
    island = topology.components(firsts[-1], pieces, pieces[first_seen[bus]])
    order = np.argsort(candidates, kind="stable")
    reference_ids = candidates[order][topology.first_of_each(island[order], preference[order])]
    is_secured = bool(
        areas.comm.about("whether any branch is guarded").largest(
            any(a.net.branches.guarded.any() for a in active)
        )
    )
    held = []
    for area, grid in zip(active, grids, strict=True):
        references = np.flatnonzero(area.own & np.isin(area.net.buses.id, reference_ids))
        islands = island[firsts[areas.labels.index(area.label)] + grid.island]
        given = area.own, area.border, grid, islands, references, area.own_branches
        held.append(AreaGrid(area.label, *given, is_secured))
    return AreaGrids(areas.name, areas.labels, held, reference_ids, areas.comm)


def whole_grid(net: Network, convention: str) -> AreaGrids:
    """The DC grid of a network, as the only area."""
    grid = DcGrid.of(net, convention)
    lines, own = grid.net.branches, np.ones(len(grid.net.buses), dtype=bool)
    given = own, ~own, grid, grid.island, grid.references, np.ones(len(lines), dtype=bool)
    area = AreaGrid(0, *given, bool(lines.guarded.any()))
    return AreaGrids(net.name, (0,), [area], grid.net.buses.id[grid.references], SERIAL)
