"""The polar form by area: each has its own copy of the voltage at the far end of each tie line."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from pyomo_dopf.algorithms.problem.lazy_rows import dual_suffix
from pyomo_dopf.grid.ac.operating_point import POINT_ROWS, OperatingPoint
from pyomo_dopf.grid.ac.start import starts_of
from pyomo_dopf.grid.areas.owners import Figures
from pyomo_dopf.grid.network import Network
from pyomo_dopf.models.decompositions.areas import ByArea
from pyomo_dopf.models.forms.polar_form import PolarForm
from pyomo_dopf.models.rows import constraint_of


class PolarAreas(PolarForm):
    """The links are `va_consensus`, `vm_consensus`, `interface_limit` and `tie_flow`."""

    method = "ac-areas"
    decomposition: ByArea

    def link(self, model: Any) -> None:
        for name in ("va", "vm"):
            rows = self.decomposition.consensus(model, name, self.periods)
            model.add_component(f"{name}_consensus", rows)
        self._add_tie_flows(model)
        super().link(model)

    def _add_tie_flows(self, model: Any) -> None:
        """`tie_flow["p" or "q", branch]`: both areas see the same flow at the middle of a tie line.

        That follows from the voltages, so the rows would make a Newton step singular, and are built
        inactive. But a penalty on voltages alone barely holds a short line.
        """
        gaps: dict[tuple[str, int], Any] = {}
        for site in self.sites:
            block, own, lines = site.block, site.area.own, site.area.net.branches
            sides = 0.5 * own[lines.from_bus] - 0.5 * own[lines.to_bus]
            for k, side in zip(
                lines.id[sides != 0].tolist(), sides[sides != 0].tolist(), strict=True
            ):
                for kind, start, end in (("p", block.pf, block.pt), ("q", block.qf, block.qt)):
                    gaps[kind, k] = gaps.get((kind, k), 0) + side * start[k] - side * end[k]
        model.tie_flow = constraint_of({key: (gap, 0.0) for key, gap in gaps.items()})
        model.tie_flow.deactivate()

    @cached_property
    def _start(self) -> tuple[list[OperatingPoint], float]:
        return starts_of(self.grids)

    @property
    def typical_price(self) -> float:
        """What a per-unit costs at the margin, as a scale for the prices."""
        return self._start[1]

    def start_afresh(self, model: Any, sign: float = 1.0) -> None:
        """Load the start that the areas find together, and its price for all real power.

        `sign` is -1 if the objective is maximised.
        """
        points, price = self._start
        for site, point in zip(self.sites, points, strict=True):
            site.start_from(point)
        self.start_prices(model, sign * price)
        ties = (row for (kind, _), row in model.tie_flow.items() if kind == "p")
        dual_suffix(model).update((row, sign * price) for row in ties)

    def area_labels(self, network: Network) -> Any:
        parts = self.decomposition
        if parts.network is None:
            return None
        return parts.areas.label_array[parts.partition.index[network.live["buses"]]]

    def start_from(self, model: Any, start: OperatingPoint) -> None:
        parts = self.grids.owners.parts(self.net, vars(start), POINT_ROWS)
        for site, part in zip(self.sites, parts, strict=True):
            site.start_from(OperatingPoint(**part))

    def _whole(self, figures: list[Figures], kinds: Mapping[str, str]) -> Figures:
        return self.grids.owners.assembled(self.net, figures, kinds)
