"""A schedule: what a commitment decides."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.operation import Operation
from pyomo_dopf.grid.dc.point import DcPoint


@dataclass(frozen=True, eq=False)
class Schedule:
    """A DC point, with the units' states and reserves. Arrays have a column a period.

    Attributes:
        shortfall: The reserve that each zone lacks.
        figures: By unit, where the instance has them: each service, `regulating`,
            `aux_fuel`, `on_aux_fuel` and, if it is relaxed, `start`.
        slack: By a total's id, what is added to its sum.
        prices: By a total's id, what a rise of its bounds would cost for one period.
        reserve_price: The same for the spinning reserve.
    """

    point: DcPoint
    on: Floats
    reserve: Floats
    shortfall: Floats
    figures: dict[str, Floats] = field(default_factory=dict)
    slack: dict[int, Floats] = field(default_factory=dict)
    prices: dict[int, Floats] = field(default_factory=dict)
    reserve_price: Floats | float = 0.0

    def operations(self, instance: Instance) -> Iterator[Operation]:
        """What each unit does."""
        decided = {"on": self.on, "pg": self.point.pg, "reserve": self.reserve, **self.figures}
        for g, unit in enumerate(instance.units):
            yield Operation(
                unit, {name: rows[g] for name, rows in decided.items()}, instance.relaxed
            )

    def costs(self, instance: Instance) -> tuple[Floats, Floats, Floats]:
        """By unit and period: the cost at minimum output, above it, and of starting or stopping."""
        found = [operation.costs() for operation in self.operations(instance)]
        idle, above, switching = np.reshape(found, (-1, 3, instance.periods)).transpose(1, 0, 2)
        return idle, above, switching
