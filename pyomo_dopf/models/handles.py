"""`flow` and `inject`: what a user's script takes hold of on any model of a network."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dopf.base.errors import InputError, listing
from pyomo_dopf.grid.network import Network, Table
from pyomo_dopf.models.forms.base import Form


def flow(model: Any, branch: int | str | tuple[str, int], period: int | None = None) -> Any:
    """The real power into a branch's from end, in per unit, as a Pyomo expression.

    It follows later changes of `pd`, and later calls of `inject`.

    Args:
        model: A model that one of `pyomo_dopf.models` built.
        branch: The branch's id or name, or `("interface", id)`.
        period: From 0, if the model has several.

    Raises:
        InputError: For a branch that is unknown or out of service.
    """
    home = network_block(model)
    form: Form = home.form
    kind, element = branch if isinstance(branch, tuple) and len(branch) == 2 else ("branch", branch)
    if kind not in ("branch", "interface"):
        raise InputError(f"a flow is of a 'branch' or an 'interface', not of {kind!r}")
    number = _id_of(form.network, kind, element)
    return form.flow(home, number if kind == "branch" else -number, form.periods.checked(period))


def inject(model: Any, bus: int | str, expression: Any, period: int | None = None) -> None:
    """Let real power enter a bus: its balance, every flow and every limit take it in.

    Args:
        model: A model that one of `pyomo_dopf.models` built.
        bus: The bus's number or name.
        expression: A number or a Pyomo expression, in per unit; a load is negative. Over several
            periods, also a list of them, or a component, dict or Series by period, from 0.
        period: The one period in which it enters; by default, all.

    Raises:
        InputError: For a bus that is unknown or out of service.
    """
    home = network_block(model)
    form: Form = home.form
    count = form.periods.count
    if period is not None:
        terms = {form.periods.checked(period): expression}
    elif (by_period := _by_period(expression)) is None:
        terms = dict.fromkeys(range(count), expression)
    elif by_period.keys() == set(range(count)):
        terms = by_period
    else:
        raise InputError(f"bus {bus}: give one expression, or one for each period 0 to {count - 1}")
    form.inject(home, _id_of(form.network, "bus", bus), terms)


def _by_period(expression: Any) -> dict[Any, Any] | None:
    # What is no Pyomo object and has items is a dict, or a pandas Series.
    if getattr(expression, "is_indexed", lambda: hasattr(expression, "items"))():
        return dict(expression.items())
    is_list = isinstance(expression, Sequence | np.ndarray) and not isinstance(expression, str)
    return dict(enumerate(expression)) if is_list else None


def network_block(model: Any) -> Any:
    """The block that has the network: the model, the one around it, or the only one inside it."""
    if not isinstance(model, BlockData):
        raise InputError(f"expected a Pyomo model of a network, not {type(model).__name__}")
    around = model
    while around is not None and not _has_form(around):
        around = around.parent_block()
    if around is not None:
        return around
    found = [block for block in model.block_data_objects(active=True) if _has_form(block)]
    if not found:
        raise InputError(f"{model.name} has no network; build it with one of pyomo_dopf.models")
    if len(found) > 1:
        raise InputError(
            f"{model.name} has several networks ({listing(b.name for b in found)}): take hold of "
            "one, and solve them together with SolverFactory('dopf.lazy') or 'dopf.admm'"
        )
    return found[0]


def _has_form(block: Any) -> bool:
    return isinstance(getattr(block, "form", None), Form)


def _id_of(net: Network, kind: str, element: object) -> int:
    """The id of an element in service, given by id or by name."""
    name = {"bus": "buses", "branch": "branches", "interface": "interfaces"}[kind]
    table: Table = getattr(net, name)
    rows = np.zeros(0, dtype=np.int64)
    if isinstance(element, Integral):
        rows = np.flatnonzero(table.id == element)
    elif isinstance(element, str) and element:
        rows = np.flatnonzero(table.name == element)
    if len(rows) != 1:
        fault = "more than one" if len(rows) else "no"
        raise InputError(f"{net.name}: there is {fault} {kind} {element!r}")
    if name in net.live and not net.live[name][rows[0]]:
        raise InputError(f"{net.name}: {kind} {table.label(rows[0])} is out of service")
    return int(table.id[rows[0]])
