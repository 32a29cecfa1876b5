"""Spinning reserve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.communication import Communicator
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.models.parts.unit_variables import UnitVariables
from pyomo_dopf.models.parts.variables import add_variables
from pyomo_dopf.models.rows import constraint_of


def add_spinning_reserve(block: Any, case: Instance) -> Any:
    """`spinning_reserve`: Σ_g reserve[g, t] - Σ offsets + shortfall[t] >= required[t]

    The offsets are the outputs of `Unit.offsets_reserve`. Returns the shortfall's cost.
    """
    required, may_lack = case.reserve, case.penalties.shortfall < np.inf
    due = np.flatnonzero(required > 0)
    shortfall = add_variables(block, "shortfall", due, 0.0, may_lack * required[due])
    held: dict[int, list[Any]] = {t: [] for t in due.tolist()}
    for (_, t), reserve in block.reserve.items():
        if t in held:
            held[t].append(reserve)
    for g, unit in zip(case.net.generators.id.tolist(), case.units, strict=True):
        if unit.offsets_reserve:
            x = UnitVariables(block, g, unit)
            for t, own in held.items():
                own.append(-(x.unordered if unit.thermal else x.pg)[t])
    block.spinning_reserve = constraint_of(
        {t: quicksum(own) + block.shortfall[t] >= float(required[t]) for t, own in held.items()}
    )
    # Checkpoints hold a digest of the costs, even of a shortfall that is held at 0.
    price = (
        case.penalties.shortfall if may_lack else case.penalties.idle_shortfall
    ) * case.net.base_mva
    return linear_expression(np.full(len(due), price * case.period_hours), shortfall)


def pool_spinning_reserve(
    model: Any, blocks: Sequence[Any], zones: int, comm: Communicator
) -> None:
    """`system_reserve`: Σ_zones held_reserve[t] >= required[t]

    Each zone's `spinning_reserve` then has to reach only its `held_reserve`.
    """
    required = blocks[0].data.instance.reserve
    due = np.flatnonzero(required > 0)
    owed = [
        sum((u.most_unordered for u in b.data.instance.units if u.offsets_reserve), 0 * required)
        for b in blocks
    ]
    # With trajectories a zone may hold less than nothing, and the others make up for it.
    is_offset = comm.about("whether a zone may hold less than no reserve").largest(
        bool(np.any(owed))
    )
    for block, own in zip(blocks, owed, strict=True):
        add_variables(
            block, "held_reserve", due, 0.0 - own[due], np.inf if is_offset else required[due]
        )
        for t, row in block.spinning_reserve.items():
            row.set_value(row.body - block.held_reserve[t] >= 0)
            if is_offset:  # Together the zones may lack no more than is required.
                block.shortfall[t].setub(block.shortfall[t].ub / zones)
    model.system_reserve = constraint_of(
        {
            t: quicksum(block.held_reserve[t] for block in blocks) >= float(required[t])
            for t in due.tolist()
        }
    )
