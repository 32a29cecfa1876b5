"""The outcome of a verification: the worst violation, and where it is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pyomo_dopf.base.arrays import Floats, power_of_two
from pyomo_dopf.base.communication import Communicator

_TELLING = 0.01
"""A larger violation may be a bus's unserved load, so a private process rounds it up."""


@dataclass(frozen=True)
class Violation:
    """The worst violation in per unit (radians for an angle), and the rule and element it is of."""

    size: float = 0.0
    where: str = ""


Check = tuple[str, Floats, Callable[[int], str]]
"""A rule's name, how far each element breaks it, and how to name an element from its row."""


def worst(checks: Iterable[Check]) -> Violation:
    """The largest violation among the checks; NaN counts as infinite."""
    found = Violation()
    for rule, amounts, label in checks:
        if len(amounts):
            sizes = np.where(np.isnan(amounts), np.inf, amounts)
            row = int(np.argmax(sizes))
            if sizes[row] > found.size:
                found = Violation(float(sizes[row]), f"{rule} {label(row)}")
    return found


def by_period(rule: str, amounts: Floats, label: Callable[[int], str]) -> Check:
    """The check of amounts with a column a period. Of several, it names the period, from 1."""

    def with_period(position: int) -> str:
        row, period = divmod(position, amounts.shape[1])
        return label(row) + f" in period {period + 1}" * (amounts.shape[1] > 1)

    return rule, amounts.ravel(), with_period


def outside(figures: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far figures with a column a period lie outside each element's bounds, which may too."""
    return np.maximum(np.column_stack([lower]) - figures, figures - np.column_stack([upper]))


def worst_of_all(comm: Communicator, own: Violation) -> Violation:
    """The largest violation of all processes. A private one does not tell where its own is."""
    if comm.private and own.size > _TELLING:
        own = Violation(2 * float(power_of_two(own.size)), own.where)
    told = Violation(own.size, "a rule of another area") if comm.private else own
    found = comm.about("the worst violation").gather([told])
    found[comm.rank] = own
    return max(found, key=lambda each: each.size)
