"""The values of expressions with no variable, such as long sums of Params.

Pyomo's own evaluation takes ten times as long, which was a fifth of a small grid's whole solve.
"""

from typing import Any

from pyomo.core import value
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.expr import numeric_expr as nodes

_NUMBERS = frozenset({float, int})
_PARAMS = frozenset({ParamData, ScalarParam})
_OPERATIONS: dict[type, Any] = {
    nodes.NPV_SumExpression: sum,
    nodes.NPV_NegationExpression: lambda args: -args[0],
    nodes.NPV_ProductExpression: lambda args: args[0] * args[1],
    nodes.NPV_MaxExpression: max,
    nodes.NPV_MinExpression: min,
}
_SUMS = frozenset({nodes.SumExpression, nodes.LinearExpression})


def worth(node: Any) -> Any:
    """`value(node)`; None stays None."""
    if node is None or type(node) in _NUMBERS:
        return node
    try:
        return float(_worth(node))
    except (RecursionError, TypeError, AttributeError):  # Such as a Param with no value.
        return value(node)


def _worth(node: Any) -> Any:
    if type(node) in _PARAMS:
        return node._value
    if (operation := _OPERATIONS.get(type(node))) is None:
        if not isinstance(node, nodes.Numeric_NPV_Mixin):
            return value(node)
        operation = node._apply_operation
    return operation(
        [
            arg if type(arg) is float else arg._value if type(arg) is ParamData else _worth(arg)
            for arg in node.args
        ]
    )


def folded(body: Any) -> Any:
    """A sum with numbers in place of its terms that have no variable."""
    if type(body) not in _SUMS or _OPERATIONS.keys().isdisjoint(map(type, body.args)):
        return body
    return type(body)([worth(arg) if type(arg) in _OPERATIONS else arg for arg in body.args])
