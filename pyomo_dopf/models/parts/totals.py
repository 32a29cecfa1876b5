"""Limits on sums over many units. One that spans zones is a link on each zone's own sum."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import quicksum

from pyomo_dopf.algorithms.problem.lazy_rows import bounded
from pyomo_dopf.grid.commitment.instance import Instance
from pyomo_dopf.grid.commitment.totals import Total
from pyomo_dopf.models.parts.variables import add_variables
from pyomo_dopf.models.rows import constraint_of


def add_totals(block: Any, case: Instance) -> Any:
    """`totals`: lower <= Σ terms + total_under - total_over <= upper, by id and period

    Where other zones enter it too, the row sets `total_part` to this zone's sum instead. Returns
    the cost of the slacks.
    """
    if not case.totals:
        return 0.0
    stated = list(_stated(case.totals))
    cost = _add_slacks(block, case, stated)
    shared = [(total.id, t) for total, t, *_ in stated if total.is_shared]
    add_variables(block, "total_part", shared, -np.inf, np.inf)
    by_id, rows = {total.id: total for total in case.totals}, {}
    for total, t, lower, upper in stated:
        body = quicksum(
            term for k in (total.id, *total.includes) for term in _terms(block, by_id[k], t)
        )
        key = total.id, t
        rows[key] = (
            body == block.total_part[key] if total.is_shared else bounded(lower, body, upper)
        )
    block.totals = constraint_of(rows)
    return cost


def link_totals(model: Any, blocks: Sequence[Any], cases: Sequence[Instance]) -> None:
    """`shared_totals`: lower <= Σ_zones total_part <= upper"""
    parts: dict[tuple[int, int], list[Any]] = {}
    bounds = {}
    for block, case in zip(blocks, cases, strict=True):
        for total, t, *ends in _stated([each for each in case.totals if each.is_shared]):
            parts.setdefault((total.id, t), []).append(block.total_part[total.id, t])
            bounds[total.id, t] = ends
    if parts:
        model.shared_totals = constraint_of(
            {k: bounded(bounds[k][0], quicksum(parts[k]), bounds[k][1]) for k in sorted(parts)}
        )


def _stated(totals: Sequence[Total]) -> Iterator[tuple[Total, int, float, float]]:
    """Each total and period in which it limits anything, with its bounds."""
    lowers = {total.id: total.lower for total in totals}
    for total in totals:
        lower = total.lower + sum(lowers[k] for k in total.includes)
        for t, (low, high) in enumerate(zip(lower.tolist(), total.upper.tolist(), strict=True)):
            if low > (0 if total.is_reserve else -math.inf) or high < math.inf:
                yield total, t, low, high


def _add_slacks(block: Any, case: Instance, stated: list[tuple[Total, int, float, float]]) -> Any:
    """A hard limit has its slack too, held at 0, so that no row is empty."""
    costs = []
    for side, name in enumerate(("total_under", "total_over")):
        held = [
            (each, t) for each, t, *ends in stated if each.has_slack and math.isfinite(ends[side])
        ]
        prices = np.array([total.penalty[t] for total, t in held])
        most = [total.lower[t] if total.is_reserve else np.inf for total, t in held]
        keys = [(total.id, t) for total, t in held]
        slacks = add_variables(block, name, keys, 0.0, np.where(np.isfinite(prices), most, 0.0))
        prices = (case.net.base_mva * case.period_hours * prices).tolist()
        costs += [p * slack for p, slack in zip(prices, slacks, strict=True) if p < math.inf]
    return quicksum(costs)


def _terms(block: Any, total: Total, t: int) -> Iterator[Any]:
    for term in total.terms:
        if (variable := block.component(term.quantity)) is not None:
            pairs = zip(term.ids, term.weights[t].tolist(), strict=True)
            yield from (w * variable[k, t] for k, w in pairs if w and (k, t) in variable)
    for sign, slack in ((1, block.total_under), (-1, block.total_over)):
        if (total.id, t) in slack:
            yield sign * slack[total.id, t]
