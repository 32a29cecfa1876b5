"""Why a constraint, a cost or a variable cannot be compiled. Asked only once that is known."""

import math
from collections.abc import Iterable
from typing import Any

from pyomo.common.errors import InvalidConstraintError
from pyomo.core import Constraint, Var, value
from pyomo.core.expr import ProductExpression
from pyomo.core.expr.numvalue import native_numeric_types, native_types

from pyomo_dopf.base.errors import InputError

UNREADABLE = (ArithmeticError, AttributeError, TypeError, ValueError, InvalidConstraintError)
"""What Pyomo raises when it evaluates a model's data."""
NOT_FINITE = "has a coefficient or a constant that is infinite or NaN; correct its data"


def refusal(part: Any, fault: str | Exception) -> InputError:
    """The error for a constraint, a variable or a cost, with the datum at fault if it is found."""
    if isinstance(fault, InvalidConstraintError):
        fault = "is a range with a variable end; write it as two constraints"
    elif isinstance(fault, Exception):
        fault = f"cannot be evaluated ({' '.join(str(fault).split())}); correct its data"
    kinds: dict[Any, str] = {Constraint: "constraint", Var: "variable"}
    kind = kinds.get(getattr(part, "ctype", None))
    label = f"{kind} {part.name}" if kind else "the objective"
    return InputError(f"{label} {_bad_datum(part) or fault}")


def refuse_bad_data(parts: Iterable[Any]) -> None:
    """Refuse the first constraint or cost with a datum that is missing or NaN."""
    for part in parts:
        if fault := _bad_datum(part):
            raise refusal(part, fault)


def _bad_datum(part: Any) -> str:
    """Words for a number, parameter or fixed variable in it that is missing or NaN."""
    kind = getattr(part, "ctype", None)
    if kind is Var and not part.fixed:
        # The public bounds raise on what is looked for here.
        nodes = [part._lb, part._ub]
    else:
        nodes = [part.expr if kind is Constraint else part]
    while nodes:
        node = nodes.pop()
        if type(node) in native_types:
            if node != node:
                if kind is Var:
                    return "has a bound that is NaN; give a number, or None for no bound"
                return "holds a NaN; correct its data"
        elif node.is_expression_type():
            factors = node.args if isinstance(node, ProductExpression) else ()
            if any(type(each) in native_numeric_types and math.isinf(each) for each in factors):
                return NOT_FINITE
            nodes += node.args
        elif node.is_fixed():
            number = value(node, exception=False)
            if number is None or number != number:
                state = "has no value" if number is None else "is NaN"
                if node.is_variable_type():
                    return f"uses {node.name}, which is fixed but {state}; set it, or unfix it"
                return f"uses the parameter {node.name}, which {state}; give it a number"
    return ""
