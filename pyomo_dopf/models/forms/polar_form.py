"""The form of the AC equations in polar voltages: its blocks, its handles and its answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.ac.admittance import end_flows
from pyomo_dopf.grid.ac.operating_point import POINT_ROWS, PRICE_ROWS, OperatingPoint, Prices
from pyomo_dopf.grid.areas.grids import AreaGrid
from pyomo_dopf.grid.areas.owners import Figures
from pyomo_dopf.models.built import add_to_cost
from pyomo_dopf.models.decompositions.whole import Decomposition
from pyomo_dopf.models.forms import polar
from pyomo_dopf.models.forms.reactive import AcForm, widen, widen_reactive
from pyomo_dopf.models.parts.converters import add_storage_losses, needless_overlap
from pyomo_dopf.models.parts.overloads import Overloads
from pyomo_dopf.models.parts.reactive import ReactiveSupply, read_point, require_reactive_costs
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.parts.variables import members, set_values, values
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.models.rows import add_term, duals


@dataclass(frozen=True, eq=False)
class AcSite:
    """One block of an AC model. Its arrays are over its own part of the grid."""

    area: AreaGrid
    real: Dispatch
    reactive: ReactiveSupply
    overloads: Overloads

    @property
    def block(self) -> Any:
        """The block that it is on now."""
        return self.real.block

    @property
    def cost(self) -> Any:
        """The cost of all that was built on its block."""
        return self.real.cost + self.reactive.cost + self.overloads.cost

    def take_in(self, gain: Supply) -> None:
        """Bring new variables of the supply into the balances and the cost."""
        entries, ids = gain.at_bus.tocoo(), self.area.net.buses.id
        for bus, column, sign in zip(*entries.coords, entries.data.tolist(), strict=True):
            add_term(self.block.balance[int(ids[bus])], sign * gain.variables[column])
        if gain.variables:
            add_to_cost(self.block, gain.cost)

    def demand(self) -> Figures:
        """What the Params `pd` and `qd` hold."""
        return {"pd": self.real.demand.read()[:, 0], "qd": self.reactive.demand.read()[:, 0]}

    def start_from(self, start: OperatingPoint) -> None:
        """Give the variables that are not fixed the values of a point."""
        at_from, at_to = end_flows(self.area.net.branches, start.voltage)
        given = {"vm": start.vm, "va": start.va, "pg": start.pg, "qg": start.qg, "dc": start.dc_p}
        given |= {"dc_q_from": start.dc_q_from, "dc_q_to": start.dc_q_to}
        given |= {"pf": at_from.real, "qf": at_from.imag, "pt": at_to.real, "qt": at_to.imag}
        for name, numbers in given.items():
            set_values(members(self.block.component(name)), numbers)

    def point(self, is_constrained: bool) -> OperatingPoint:
        """The point as it stands. A user's constraints may need a store to waste energy."""
        block, net = self.block, self.area.net
        vm, va = values(members(block.vm)), values(members(block.va))
        point = read_point(self.real, self.reactive, vm, va)
        if not len(net.storage) or is_constrained:
            return point
        both = needless_overlap(block, net, point)
        return replace(point, charge=point.charge - both, discharge=point.discharge - both)

    def prices(self) -> Prices:
        """The prices of its own buses and branches, and 0 for the others'."""
        block, area, lines = self.block, self.area, self.area.net.branches
        rated, rating = np.isfinite(lines.rate_a) & area.own_branches, np.zeros(len(lines))
        ends = [duals(block, rows.values()) for rows in (block.limit_from, block.limit_to)]
        room = lines.rate_a + self.overload()[: len(lines)]
        rating[rated] = -2 * room[rated] * np.nan_to_num(ends).sum(axis=0)
        real, reactive = np.zeros((2, len(area.own)))
        real[area.own] = duals(block, block.balance.values())
        reactive[area.own] = duals(block, block.q_balance.values())
        return Prices(real, reactive, rating)

    def overload(self) -> Floats:
        """The overloads that it pays for."""
        return self.overloads.read()[:, 0]


class PolarForm(AcForm):
    """Every voltage and every flow is a variable of a block.

    Without a whole case, `network` is only the first area held, and answers are read from `sites`.
    """

    method = "ac"

    def __init__(self, decomposition: Decomposition, soft_limits: bool) -> None:
        grids, whole = decomposition.grids, decomposition.network
        for net in [area.net for area in grids.held] if whole is None else [whole]:
            require_reactive_costs(net, any_polynomial=True)
        super().__init__(whole or grids.held[0].net, soft_limits)
        self.decomposition, self.grids, self.comm = decomposition, grids, grids.comm
        self.sites: list[AcSite] = []

    def add(self, block: Any, site: AcSite) -> None:
        """State a block's physics, and the limits that are its own."""
        area, net, is_whole = site.area, site.area.net, self.decomposition.areas is None
        self.sites.append(site)
        polar.add_voltages(block, net, area.own, area.references)
        polar.add_ohms_law(block, net, site.overloads, boxed=is_whole)
        polar.add_real_balance(block, net, site.real)
        polar.add_reactive_balance(block, net, site.reactive)
        polar.add_ratings(block, net, site.overloads, area.own_branches)
        polar.add_angle_limits(block, net, area.own_branches)
        add_storage_losses(block, net)
        self.watch_limits("rating", [*block.limit_from.items(), *block.limit_to.items()])
        self.watch_limits("angle", block.angle_limit.items())

    def link(self, model: Any) -> None:
        """State what spans the blocks, once all are there."""
        parts = [polar.interface_flows(site.block, site.area.net) for site in self.sites]
        flows = [sum(others, start=first) for first, *others in zip(*parts, strict=True)]
        first = self.sites[0]
        polar.add_interface_limits(model, first.area.net, first.overloads, flows)
        self.watch_limits("interface", model.interface_limit.items())

    def own_cost(self) -> Any:
        return sum(site.cost for site in self.sites)

    def take_changes(self, model: Any, changes: Changes) -> None:
        for site in self.sites:
            block, area = site.block, site.area
            changes.take_bounds(site.real)
            widen_reactive(changes, block, area.net)
            own = [(bus, block.vm[bus]) for bus in area.net.buses.id[area.own].tolist()]
            widen(changes, area.net, "buses", "vmin vmax", own)

    def branch_flow(self, model: Any, branch: int) -> Any:
        for site in self.sites:
            if branch in site.area.net.branches.id[site.area.own_branches]:
                return site.block.pf[branch]
        # Another process holds it, and the bodies of a link add up.
        return linear_expression(np.zeros(0), [])

    def inject(self, model: Any, bus: int, terms: dict[int, Any]) -> None:
        for site in self.sites:
            for row in np.flatnonzero(site.area.own & (site.area.net.buses.id == bus)).tolist():
                site.take_in(site.real.inject(row, terms))

    def follow_demand(self, model: Any) -> None:
        for site in self.sites:
            if gain := site.real.follow_demand():
                site.take_in(gain)
        self._open_boxes()

    def _open_boxes(self) -> None:
        """The bounds on the flows must not stand in for a rating that a user has lifted."""
        lines = self.net.branches
        for row in self.lifted_rows():
            end = {"limit_from": "f", "limit_to": "t"}.get(row.parent_component().local_name)
            for kind in "pq" if end and self.decomposition.areas is None else "":
                flow = self.sites[0].block.component(f"{kind}{end}")[row.index()]
                box = polar.BOX * lines.rate_a[lines.id == row.index()].item()
                if flow.bounds == (-box, box):
                    flow.bounds = None, None

    def _whole(self, figures: list[Figures], kinds: Mapping[str, str]) -> Figures:
        """The sites' figures over `net`."""
        (only,) = figures
        return only

    def demand(self, model: Any) -> Figures:
        return self._whole([site.demand() for site in self.sites], {"pd": "buses", "qd": "buses"})

    def start_from(self, model: Any, start: OperatingPoint) -> None:
        self.sites[0].start_from(start)

    def points(self, model: Any) -> list[OperatingPoint]:
        """Each site's point."""
        has_stores = any(len(site.area.net.storage) for site in self.sites)
        is_constrained = has_stores and bool(self.added(model, Constraint))
        return [site.point(is_constrained) for site in self.sites]

    def point(self, model: Any) -> OperatingPoint:
        return OperatingPoint(**self._whole(list(map(vars, self.points(model))), POINT_ROWS))

    def prices(self, model: Any) -> Prices:
        return Prices(**self._whole([vars(site.prices()) for site in self.sites], PRICE_ROWS))

    def overload(self, model: Any) -> Floats:
        paid = [{"overload": site.overload()} for site in self.sites]
        return self._whole(paid, {"overload": "limits"})["overload"]
