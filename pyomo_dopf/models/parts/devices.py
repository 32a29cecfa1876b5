"""Power that a user's own expressions inject."""

from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint, Expression, Var, value

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.models.parts.variables import Periods


def add_device(block: Any, bus: int, terms: dict[int, Any], periods: Periods) -> list[Any]:
    """`injected_balance`: injected[bus] = injected_sum[bus], the sum of all that was given.

    `terms` has an expression for some periods. Returns the bus's variables if they are new. With
    a variable in between, the network's rows stay linear whatever the expressions are.
    """
    for term in terms.values():
        is_number = isinstance(term, Real) and np.isfinite(float(term))
        if not (is_number or getattr(term, "is_numeric_type", bool)()) or _is_indexed(term):
            raise InputError(f"bus {bus}: {term!s:.60} is not a number or a Pyomo expression")
    if block.component("injected") is None:
        block.injected = Var(AnyIndex, dense=False)
        block.injected_sum, block.injected_balance = Expression(AnyIndex), Constraint(AnyIndex)
    keys = [key for key in periods.keys([bus]) if key not in block.injected]
    for key in keys:
        block.injected_sum[key] = 0.0
        block.injected_balance[key] = block.injected[key] - block.injected_sum[key], 0.0
    for period, term in terms.items():
        total = block.injected_sum[periods.key(bus, period)]
        total.expr = total.expr + term
    return [block.injected[key] for key in keys]


def _is_indexed(term: Any) -> bool:
    return bool(getattr(term, "is_indexed", bool)())


def read_devices(block: Any, ids: Ints, periods: Periods) -> Floats:
    """What the user's expressions are worth, buses by periods."""
    injected = np.zeros((len(ids), periods.count))
    if block.component("injected_sum") is not None:
        row_of = {bus: row for row, bus in enumerate(ids.tolist())}
        for key, total in block.injected_sum.items():
            bus, period = key if periods.indexed else (key, 0)
            injected[row_of[bus], period] = value(total, exception=False) or 0.0
    return injected
