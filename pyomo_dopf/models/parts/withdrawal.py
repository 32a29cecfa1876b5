"""A weighted sum of demands as one node of a Pyomo expression, for the bound of a row."""

from collections.abc import Sequence
from typing import Any

from pyomo.core.expr.numeric_expr import Numeric_NPV_Mixin, NumericExpression

from pyomo_dopf.base.arrays import Floats


class Withdrawal(Numeric_NPV_Mixin, NumericExpression):
    """Σ weights demands - steady

    With a product for each term, a large zone takes twice as long to build and compile.
    """

    __slots__ = ("_demands", "_steady", "_weights")
    PRECEDENCE = None

    def __init__(self, demands: Sequence[Any], weights: Floats, steady: float) -> None:
        self._demands = tuple(demands)
        self._weights, self._steady = weights, float(steady)

    @property
    def args(self) -> tuple[Any, ...]:
        return self._demands

    def nargs(self) -> int:
        return len(self._demands)

    def getname(self, *_: Any, **__: Any) -> str:
        return "withdrawal"

    def create_node_with_local_data(self, args: Any, classtype: Any = None) -> "Withdrawal":
        return Withdrawal(args, self._weights, self._steady)

    def _apply_operation(self, result: Any) -> float:
        # Negated as a whole, since a checkpoint's signature tells -0 from 0.
        return -float(self._steady + 0.0 - self._weights @ result)

    def _to_string(self, values: list[str], verbose: bool, smap: Any) -> str:
        terms = (f"{w}*{name}" for w, name in zip(self._weights.tolist(), values, strict=True))
        return f"({' + '.join([*terms, str(-self._steady)])})"
