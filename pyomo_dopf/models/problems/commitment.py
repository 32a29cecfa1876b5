"""Unit commitment, on either zonal form."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from pyomo.core import Expression

from pyomo_dopf.base.arrays import Bools
from pyomo_dopf.base.deadline import check_alone, working_alone
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.areas.grids import AreaGrid
from pyomo_dopf.grid.commitment.egret_data import PRICED_LOAD
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.network import Network, PolynomialCost
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.forms.zonal import ZonalForm
from pyomo_dopf.models.parts.demand import Mismatch, add_demand, add_shedding
from pyomo_dopf.models.parts.generators import add_dc_lines
from pyomo_dopf.models.parts.overloads import (
    Overloads,
    add_outage_overloads,
    add_overload,
    add_overloads,
)
from pyomo_dopf.models.parts.planned_outages import add_bypass
from pyomo_dopf.models.parts.reserves import add_spinning_reserve
from pyomo_dopf.models.parts.storage import add_storage, add_storage_modes
from pyomo_dopf.models.parts.supply import Supply
from pyomo_dopf.models.parts.totals import add_totals
from pyomo_dopf.models.parts.units import add_units
from pyomo_dopf.models.parts.variables import Periods
from pyomo_dopf.models.problems.dispatch import Dispatch
from pyomo_dopf.models.rows import new_model


def unit_commitment(form: ZonalForm) -> Any:
    """The least-cost schedule of the zones' units that survives the instance's outages."""
    zones = form.decomposition
    model = new_model(zones.grids.name)
    with working_alone(form.comm):
        for block, area in zones.blocks(model):
            check_alone()
            commitment = add_commitment(
                block, block.data.instance, area.own, len(zones.grids.labels) == 1
            )
            answerable = zones.answerable(area)
            site = Site(area, commitment, answerable, _add_overloads(commitment, area, answerable))
            block.cost = Expression(expr=site.cost)
            check_alone()
            form.add(block, site)
    zones.link(model, form.periods)
    form.link(model)
    form.attach(model)
    return model


def add_commitment(block: Any, case: Instance, own: Bools, is_whole: bool) -> "Commitment":
    """Declare the demand at a block's `own` buses and all that can meet it, by the case's ids."""
    net, periods = case.net, Periods.of(case.net)
    _require_linear_costs(net)
    demand = add_demand(block, "pd", net.buses.id, case.demand, own, periods)
    # Checkpoints hold a digest of the zones' rows, and a relaxed cost must not depend on the zones.
    tight = is_whole and not (case.zonal_reserve or case.relaxed)
    supply = add_units(block, net, case.units, case.reserve, tight)
    # A zone's DC lines are its own at both ends.
    supply += add_dc_lines(block, net, periods, np.ones_like(own), Commitment.dc_name)
    supply += add_storage(block, net, periods)
    add_storage_modes(block, net, periods)
    supply += add_bypass(block, net, periods)
    if is_soft := case.penalties.sheds or case.penalties.surplus < np.inf:
        supply += add_shedding(block, net, demand, _mismatch(case))
    shortfall = add_spinning_reserve(block, case) + add_totals(block, case)
    return Commitment(net, demand, supply, is_soft, case=case, shortfall_cost=shortfall)


@dataclass(eq=False)
class Commitment(Dispatch):
    """A dispatch whose units have states, and hold a reserve."""

    dc_name: ClassVar[str] = "dc_flow"
    has_states: ClassVar[bool] = True
    case: Instance = field(kw_only=True)
    shortfall_cost: Any = field(kw_only=True)

    @property
    def cost(self) -> Any:
        """That of the supply, and of any reserve that is short."""
        return self.supply.cost + self.shortfall_cost

    def follow_demand(self) -> Supply | None:
        if not self.soft_limits:
            return None
        return self._gain(add_shedding(self.block, self.net, self.demand, _mismatch(self.case)))


def _add_overloads(commitment: Commitment, area: AreaGrid, answerable: Bools) -> Overloads:
    """`overload` of branches, and `over` and `under` of interfaces that have a penalty."""
    case, block, periods = commitment.case, commitment.block, commitment.periods
    limits, is_branch = area.grid.limits, area.grid.limits.keys > 0
    net, apart = case.net, case.penalties.outage
    limited = np.isfinite(area.grid.bounds_by_period).any(axis=(0, 2)) & answerable
    rated = np.zeros(len(limited), dtype=bool)
    rated[is_branch] = np.isfinite(net.by_period("branches", "emergency")).any(axis=1)
    limited |= rated & (apart is None)
    own = (net.by_period(table, "penalty") for table in ("branches", "interfaces"))
    prices = np.vstack([np.broadcast_to(each, (len(each), periods.count)) for each in own])
    branches, interfaces = (
        np.where((limited & kind)[:, None], net.base_mva * prices, np.inf)
        for kind in (is_branch, ~is_branch)
    )
    overloads = add_overload(block, limits.keys, branches, periods)
    overloads += add_overloads(block, limits.keys, interfaces, periods)
    if apart is not None and area.is_secured:
        prices = np.where(rated, net.base_mva * apart, np.inf)
        overloads += add_outage_overloads(
            block, limits.keys, prices, periods, bool(area.border.any())
        )
    return overloads


def _mismatch(case: Instance) -> Mismatch:
    """Where the instance's penalties let the balance be missed, and how far."""
    net, penalties = case.net, case.penalties
    prices = penalties.shed_prices(case.periods), penalties.surplus
    drawn, injected = np.zeros((2, *case.demand.shape))
    if penalties.slack_bus is not None:
        return Mismatch(prices, (drawn + np.inf,) * 2, net.buses.id == penalties.slack_bus)
    if penalties.surplus < np.inf:
        units, stores = net.generators, net.storage
        ranges = np.reshape([[u.pmin, u.pmax] for u in case.units], (-1, 2, case.periods))
        ranges[[str(name).startswith(PRICED_LOAD) for name in units.name], 0] = 0.0
        np.add.at(drawn, units.bus, np.maximum(-ranges[:, 0], 0))
        np.add.at(injected, units.bus, np.maximum(ranges[:, 1], 0))
        np.add.at(drawn, stores.bus, stores.charge_max[:, None])
        np.add.at(injected, stores.bus, stores.discharge_max[:, None])
    return Mismatch(prices, (drawn, injected))


def _require_linear_costs(net: Network) -> None:
    for row, cost in enumerate(net.dc_lines.cost):
        if cost is not None and (
            not isinstance(cost, PolynomialCost) or any(cost.coefficients[2:])
        ):
            raise InputError(
                f"{net.name}: DC line {net.dc_lines.label(row)} has a cost that is not linear, "
                "which a commitment cannot take"
            )
