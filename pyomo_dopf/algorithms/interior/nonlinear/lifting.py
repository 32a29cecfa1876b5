"""A variable of its own for each long sum inside a function.

A function of a sum of n variables has n² second derivatives. With `t = the sum` as a row and the
function on t, the Newton system has one long row in their place.
"""

from dataclasses import replace

import numpy as np

from pyomo_dopf.base.arrays import Ints
from pyomo_dopf.solvers.smooth.sums import Sums

_LONGEST_ARGUMENT = 100


class Lifting:
    """The `lifted` rows, on new columns from `size` on.

    Each of the `batches` has a row `the sum - t` for each of its new variables, which come in that
    order. A batch uses only the variables of earlier ones.
    """

    def __init__(self, sums: Sums, size: int) -> None:
        self.batches: list[Sums] = []
        self._size = size
        self.lifted = self._lift(sums)[0]

    def _lift(self, sums: Sums) -> tuple[Sums, Ints]:
        """The rows with short arguments, and how many variables each then mentions."""
        calls, mentions = [], np.bincount(sums.row, minlength=len(sums))
        for each in sums.calls:
            arguments, counts = zip(*map(self._shortened, each.arguments), strict=True)
            np.add.at(mentions, each.row, sum(counts))
            calls.append(replace(each, arguments=arguments))
        return replace(sums, calls=tuple(calls)), mentions

    def _shortened(self, argument: Sums) -> tuple[Sums, Ints]:
        sums, mentions = self._lift(argument)
        is_long = mentions > _LONGEST_ARGUMENT
        if not (count := int(is_long.sum())):
            return sums, mentions
        own = Sums.of_columns(self._size + np.arange(count))
        self._size += count
        negated = replace(own, weight=-own.weight)
        self.batches.append(Sums.placed(count, [(sums.take(is_long), 0), (negated, 0)]))
        parts = [(sums.take(~is_long), np.flatnonzero(~is_long)), (own, np.flatnonzero(is_long))]
        return Sums.placed(len(sums), parts), np.where(is_long, 1, mentions)
