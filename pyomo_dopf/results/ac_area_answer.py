"""The verified Answer of areas' AC points, where no process has the whole network."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.ac.loss_factors import loss_factors_by_area
from pyomo_dopf.grid.ac.operating_point import POINT_ROWS, OperatingPoint, Prices
from pyomo_dopf.grid.areas.area import Areas
from pyomo_dopf.grid.areas.grids import AreaGrids
from pyomo_dopf.grid.network import Interfaces, Network
from pyomo_dopf.results.ac_answer import ac_tables, point_cost, price_parts
from pyomo_dopf.results.answer import Answer
from pyomo_dopf.results.area_answer import own_rows, shown
from pyomo_dopf.results.storage import simultaneous_use
from pyomo_dopf.results.tables import Tables
from pyomo_dopf.results.verify_ac import ac_checks, branch_power
from pyomo_dopf.results.verify_dc import interface_check, interface_flows
from pyomo_dopf.results.violation import Violation, worst, worst_of_all

_AT_TIES = {name: POINT_ROWS[name] for name in ("vm", "va", "dc_p", "dc_q_from", "dc_q_to")}


@dataclass(frozen=True, eq=False)
class AcPart:
    """An area's network in service, a point over it, and the overloads that were paid for."""

    net: Network
    point: OperatingPoint
    overload: Floats


class AcReview:
    """Each area checks its own part, with the owners' voltages and DC flows at its ties.

    Every process makes one of the areas that it holds, and calls each method together.
    """

    def __init__(self, grids: AreaGrids, parts: list[AcPart]) -> None:
        self.grids, self.comm, self.parts = grids, grids.comm, []
        claimed = [vars(part.point) | {"overload": part.overload} for part in parts]
        agreed = grids.owners.agreed(claimed, _AT_TIES | {"overload": "limits"})
        for part, figures in zip(parts, agreed, strict=True):
            overload = figures.pop("overload")
            self.parts.append(AcPart(part.net, replace(part.point, **figures), overload))
        self.flows = [branch_power(p.net, p.point.vm, p.point.va) for p in self.parts]
        pairs = zip(self.parts, self.flows, strict=True)
        sums = [interface_flows(part.net, start.real) for part, (start, _) in pairs]
        self.interface_flows = self._on_interfaces(np.sum(sums, axis=0))

    def _on_interfaces(self, own: Floats) -> Floats:
        """The interfaces' flows. If private, only the first area, which checks them, hears them."""
        comm = self.comm.about("its part of each interface's flow")
        if not len(own):
            return own
        if not comm.private:
            return comm.sum(own)
        sent = {0: own} if comm.rank else dict.fromkeys(range(1, comm.size), np.zeros(len(own)))
        return sum(comm.exchange(sent).values(), start=own)

    def violation(self) -> Violation:
        """The worst violation that any area finds."""
        first = self.parts[0]
        paid = first.overload[len(first.net.branches) :, None]
        check = interface_check(first.net, self.interface_flows[:, None], paid)
        checks = [] if self.comm.rank else [check]
        for area, part in zip(self.grids.held, self.parts, strict=True):
            net = replace(part.net, interfaces=Interfaces.empty())
            checks += ac_checks(net, part.point, part.overload[: len(net.branches)], own=area.own)
        return worst_of_all(self.comm, worst(checks))

    def cost(self, soft_limits: bool, tolerance: float) -> tuple[float, float]:
        """`point_cost`, with each area paying for what it owns."""
        sums = np.zeros(2)
        for part, rows in zip(self.parts, self.grids.owners.rows, strict=True):
            dc = part.net.dc_lines
            dc = replace(dc, cost=np.where(rows["dc_lines"].owned, dc.cost, np.array(None)))
            net, paid = replace(part.net, dc_lines=dc), part.overload * rows["limits"].owned
            sums += point_cost(net, part.point, paid, soft_limits, tolerance)
        cost, size = self.comm.about("the cost").sum(sums).tolist()
        return cost, size

    def tables(self, areas: Areas, prices: list[Prices]) -> Tables:
        """The tables, of which each area gives its own rows."""
        grids, found = self.grids, []
        energy, factors = self._energy_and_losses(prices)
        for area, grid, part, flows, price, factor in zip(
            areas.held, grids.held, self.parts, self.flows, prices, factors, strict=True
        ):
            label = np.full(len(grid.own), areas.label_array[areas.labels.index(area.label)])
            split = price_parts(price.real, grid.island, factor, energy)
            tables = ac_tables(shown(area), part.point, flows, price, split, part.overload, label)
            if "interfaces" in tables:
                tables["interfaces"]["pf"] = part.net.base_mva * self.interface_flows
            found.append(tables)
        return own_rows(areas, found)

    def _energy_and_losses(self, prices: list[Prices]) -> tuple[Floats, list[Floats]]:
        """Each island's price at its reference bus, and each area's loss factors.

        A private solve has neither: that price is often the offer of the generator there.
        """
        grids, energy = self.grids, np.zeros(len(self.grids.reference_ids))
        if self.comm.private:
            return energy + np.nan, [np.full(len(area.own), np.nan) for area in grids.held]
        for area, price in zip(grids.held, prices, strict=True):
            energy[area.island[area.references]] = price.real[area.references]
        energy = self.comm.about("the prices at the reference buses").sum(energy)
        return energy, loss_factors_by_area(grids, [part.point for part in self.parts])

    def answer(
        self,
        areas: Areas,
        outcome: Outcome,
        prices: list[Prices],
        tolerance: float,
        soft_limits: bool,
        details: Mapping[str, Any],
    ) -> Answer:
        """What `ac_answer` gives for a whole network."""
        tables, violation = self.tables(areas, prices), self.violation()
        warn = outcome.status is Status.SOLVED and self.comm.reports
        details = {**details, **simultaneous_use(areas.name, tables, warn)}
        cost, size = self.cost(soft_limits, tolerance)
        return Answer(outcome, violation, tolerance, tables, details, cost, size)
