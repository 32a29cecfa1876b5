"""Power that a user's own expressions inject."""

from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint, Expression, Var, value

from pyomo_dopf.base.arrays import Floats, Ints
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.models.built import built_component, declare_later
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
    if built_component(block, "injected") is None:
        declare_later(block, "injected", Var(AnyIndex, dense=False))
        declare_later(block, "injected_sum", Expression(AnyIndex))
        declare_later(block, "injected_balance", Constraint(AnyIndex))
    injected, sums, balance = (
        built_component(block, name) for name in ("injected", "injected_sum", "injected_balance")
    )
    keys = [key for key in periods.keys([bus]) if key not in injected]
    for key in keys:
        sums[key] = 0.0
        balance[key] = injected[key] - sums[key], 0.0
    for period, term in terms.items():
        total = sums[periods.key(bus, period)]
        total.expr = total.expr + term
    return [injected[key] for key in keys]


def _is_indexed(term: Any) -> bool:
    return bool(getattr(term, "is_indexed", bool)())


def read_devices(block: Any, ids: Ints, periods: Periods) -> Floats:
    """What the user's expressions are worth, buses by periods."""
    injected = np.zeros((len(ids), periods.count))
    if (sums := built_component(block, "injected_sum")) is not None:
        row_of = {bus: row for row, bus in enumerate(ids.tolist())}
        for key, total in sums.items():
            bus, period = key if periods.indexed else (key, 0)
            injected[row_of[bus], period] = value(total, exception=False) or 0.0
    return injected
