"""A DC operating point over one period or several, with its prices."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.grid.network import Network


def by(table: str) -> Any:
    """Declares an array with the rows of this table."""
    return field(metadata={"rows": table})


@dataclass(frozen=True, eq=False)
class DcPoint:
    """A DC answer over a network in service, in per unit, radians and $/h a per-unit.

    An array has a column a period. Its rows are a table's, or the `limits`: the branches, then the
    interfaces. A constraint's price is the cost's change for a rise of both its bounds.

    Attributes:
        shed: Unserved demand; negative, a surplus.
        injected: What a user's devices inject.
        reference_price: The price at the reference bus of each bus's island.
        dc_p: What leaves each DC line's from bus.
        outage_prices: A row (branch id, lost branch's id, period, price) for each limit after an
            outage that the solve held, in any area.
        skipped: The ids of the guarded branches, of any area, whose loss would split the grid.
        skipped_in: A row (id, period) for each that would only while other branches are out.
        outage_overload: What is paid for past the emergency rating, if each outage is paid apart.
    """

    pd: Floats = by("buses")
    va: Floats = by("buses")
    shed: Floats = by("buses")
    injected: Floats = by("buses")
    price: Floats = by("buses")
    reference_price: Floats = by("buses")
    pg: Floats = by("generators")
    ramp_price: Floats = by("generators")
    dc_p: Floats = by("dc_lines")
    overload: Floats = by("limits")
    outage_overload: Floats = by("limits")
    limit_price: Floats = by("limits")
    charge: Floats = by("storage")
    discharge: Floats = by("storage")
    energy: Floats = by("storage")
    storage_output_price: Floats = by("storage")
    storage_state_price: Floats = by("storage")
    charge_ramp_price: Floats = by("storage")
    discharge_ramp_price: Floats = by("storage")
    outage_prices: Floats = field(kw_only=True)
    skipped: Ints = field(kw_only=True)
    skipped_in: Ints = field(kw_only=True)

    @classmethod
    def of_one_period(cls, net: Network, **figures: Floats) -> "DcPoint":
        """The point with these figures, one a row, and 0 for all others."""
        ids = row_ids(net)
        arrays = {k: figures.get(k, np.zeros(len(ids[kind])))[:, None] for k, kind in ROWS.items()}
        none = np.zeros((0, 2), dtype=np.int64)
        return cls(**arrays, outage_prices=np.zeros((0, 4)), skipped=none[:, 0], skipped_in=none)


ROWS = {column.name: column.metadata["rows"] for column in fields(DcPoint) if column.metadata}
"""The kind of row of each of a point's arrays."""


def row_ids(net: Network) -> dict[str, Ints]:
    """The ids of each kind of row; an interface's is negated."""
    ids = {name: getattr(net, name).id for name in ("buses", "generators", "dc_lines", "storage")}
    return ids | {"limits": np.append(net.branches.id, -net.interfaces.id)}
