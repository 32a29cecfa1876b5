"""Spinning reserve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.arrays import Floats
from pyomo_dopf.models.parts.variables import add_variables
from pyomo_dopf.models.rows import constraint_of


def add_spinning_reserve(block: Any, required: Floats, price: float, soft_limits: bool) -> Any:
    """`spinning_reserve`: Σ_g reserve[g, t] + shortfall[t] >= required[t]

    There is a shortfall only with soft limits. Returns its cost, at a price a per-unit and period.
    """
    due = np.flatnonzero(required > 0)
    shortfall = add_variables(block, "shortfall", due, 0.0, soft_limits * required[due])
    held: dict[int, list[Any]] = {t: [] for t in due.tolist()}
    for (_, t), reserve in block.reserve.items():
        held[t].append(reserve)
    block.spinning_reserve = constraint_of(
        {t: quicksum(own) + block.shortfall[t] >= float(required[t]) for t, own in held.items()}
    )
    return linear_expression(np.full(len(due), price), shortfall)


def pool_spinning_reserve(model: Any, blocks: Sequence[Any], required: Floats) -> None:
    """`system_reserve`: Σ_zones held_reserve[t] >= required[t]

    Each zone's `spinning_reserve` then has to reach only its `held_reserve`.
    """
    due = np.flatnonzero(required > 0)
    for block in blocks if len(due) else ():
        add_variables(block, "held_reserve", due, 0.0, required[due])
        for t, row in block.spinning_reserve.items():
            row.set_value(row.body - block.held_reserve[t] >= 0)
    model.system_reserve = constraint_of(
        {
            t: quicksum(block.held_reserve[t] for block in blocks) >= float(required[t])
            for t in due.tolist()
        }
    )
