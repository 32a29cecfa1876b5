"""The prices that a user's own rows and costs put on the flows in them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import Var, value
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad
from pyomo.core.expr.visitor import identify_variables, replace_expressions

from pyomo_dopf.algorithms.problem.components import cost_terms
from pyomo_dopf.algorithms.problem.lazy_rows import dual_suffix
from pyomo_dopf.base.arrays import Floats


def slopes_in(model: Any, rows: Iterable[Any], expressions: list[Any]) -> Floats:
    """What some rows and the objectives pay for one more unit of each of some named expressions."""
    stand_ins = Var(range(len(expressions)), dense=True)
    stand_ins.construct()
    in_place = {}
    for stand_in, expression in zip(stand_ins.values(), expressions, strict=True):
        stand_in.set_value(value(expression, exception=False) or 0.0)
        in_place[id(expression)] = stand_in
    prices = dual_suffix(model) or {}
    terms = [(row.body, prices.get(row, 0.0)) for row in rows]
    costs, sign = cost_terms(model.model())
    terms += [(cost, -sign) for cost in costs]
    slopes = np.zeros(len(expressions))
    for term, price in terms:
        if not price or (changed := replace_expressions(term, in_place)) is term:
            continue
        used = [v for v in identify_variables(changed) if v.parent_component() is stand_ins]
        derivatives = reverse_ad(changed) if used else {}
        for stand_in in used:
            slopes[stand_in.index()] += price * derivatives[stand_in]
    return slopes
