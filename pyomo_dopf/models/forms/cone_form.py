"""The form of the cone relaxation: its block, its handles and its answer."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_dopf.base.arrays import Complexes, Floats
from pyomo_dopf.grid.ac.bus_pairs import BusPairs
from pyomo_dopf.grid.ac.operating_point import OperatingPoint
from pyomo_dopf.grid.ac.series_flows import SeriesFlows
from pyomo_dopf.models.forms import cone, polar
from pyomo_dopf.models.forms.polar_form import AcSite, PolarForm
from pyomo_dopf.models.forms.reactive import widen_reactive
from pyomo_dopf.models.parts.converters import needless_overlap
from pyomo_dopf.models.parts.reactive import read_point
from pyomo_dopf.models.parts.variables import values
from pyomo_dopf.models.restated import Changes
from pyomo_dopf.solvers.bounds import column_bounds


class ConeForm(PolarForm):
    """The polar form's flows, balances and limits, over products in place of voltages."""

    method = "soc"

    def add(self, block: Any, site: AcSite) -> None:
        self.sites.append(site)
        net = site.area.net
        cone.add_flows(block, net)
        cone.add_physics(block, net, block)
        cone.add_balances(block, net, site.real, site.reactive)
        cone.add_storage_losses(block, net)
        polar.add_ratings(block, net, site.overloads)
        self.watch_limits("rating", [*block.limit_from.items(), *block.limit_to.items()])
        self.watch_limits("angle", block.angle_limit.items())
        self._pairs = BusPairs.of(net)
        self._limits_in_cuts = self._pairs.limits(net)

    def take_changes(self, model: Any, changes: Changes) -> None:
        """Narrower bounds on `w` are noted too, since they make the cuts stronger."""
        changes.take_bounds(self.sites[0].real)
        widen_reactive(changes, model, self.net)
        ids, bounds = self.net.buses.id, column_bounds(list(model.w.values()))[:2]
        sides = zip(("vmin", "vmax"), bounds, cone.squared_limits(self.net), strict=True)
        for name, stated, built in sides:
            for row in np.flatnonzero(stated != built).tolist():
                changes.values["buses", name, int(ids[row])] = max(stated[row], 0.0) ** 0.5

    def follow_demand(self, model: Any) -> None:
        """The bounds and cuts on the products also follow the limits that they come from."""
        super().follow_demand(model)
        limits, before = self._pairs.limits(self.restated(model, self.net)), self._limits_in_cuts
        moved = np.flatnonzero((limits != before).any(axis=0))
        cone.tighten(model, cone.pair_keys(self.net, self._pairs), limits, moved, before)
        self._limits_in_cuts = limits

    def start_from(self, model: Any, start: OperatingPoint) -> None:
        """A convex problem needs no start."""

    def points(self, model: Any) -> list[OperatingPoint]:
        """The injections, and the roots of `w`. There are no angles."""
        (site,), vm = self.sites, np.sqrt(np.maximum(values(model.w.values()), 0.0))
        point = read_point(site.real, site.reactive, vm, np.full(len(vm), np.nan))
        if not len(self.net.storage) or self.added(model, Constraint):
            return [point]
        both = needless_overlap(model, self.net, point)
        return [replace(point, charge=point.charge - both, discharge=point.discharge - both)]

    def products(self, model: Any) -> Complexes:
        """What stands for V_from conj(V_to) of each branch."""
        return np.asarray(SeriesFlows.of(self.net).across() @ values(cone.unknowns(model)), complex)

    def currents(self, model: Any) -> Floats:
        """What stands for the square of each store's current; 0 if it has no impedance."""
        stores, found = self.net.storage, np.zeros(len(self.net.storage))
        found[(stores.r != 0) | (stores.x != 0)] = values(model.storage_current.values())
        return found
