"""The limits of a linearised network as a lazy family."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import Family
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import beside, dense
from pyomo_dopf.grid.ac.linear_limits import LinearLimits
from pyomo_dopf.grid.ac.linearisation import Response
from pyomo_dopf.models.forms.linearised.state import DenseState, State
from pyomo_dopf.models.parts.overloads import Overloads

NEAR = 1e-3
"""By default, a limit this near to a bound at the base point, as a share, is in from the start."""
GUESSED_FACTORS = 1_000_000
"""Past this many dense coefficients, guessing voltage rows costs more than it saves.

An AC optimum has many voltages at a bound to cut losses, which these models cannot see.
"""
MOST_FACTORS = 40_000_000
"""The most dense coefficients that a solve may start with; HiGHS needs some 100 bytes for each."""


class StateLimits(Family):
    """Limits on the linearised quantities. A key, modulo `count`, is a row of `limits`.

    The solve starts with the rows that the base point has within `margin` of a bound.
    `totals` are variables for the change of the shared losses, which keep sparse rows sparse.
    """

    def __init__(
        self,
        state: State,
        response: Response,
        limits: LinearLimits,
        margin: float,
        overloads: Overloads | None = None,
        totals: Sequence[Any] = (),
    ) -> None:
        super().__init__([], limits.lower, limits.upper)
        self.totals, self.slack = list(totals), [] if overloads is None else overloads.by_period[0]
        self.state, self.response, self.limits = state, response, limits
        self.margin, self.count = margin, len(limits.lower)
        self.relief = sparse.csr_array((self.count, 0))
        if overloads is not None and self.slack:
            # A soft row has one bound, which the overload widens.
            side = np.where(np.isfinite(limits.upper), 1.0, -1.0) * (limits.place >= 0)
            self.relief = sparse.diags_array(side, format="csr") @ overloads.relief[limits.place]

    @property
    def variables(self) -> list[Any]:  # type: ignore[override]
        """The state's grow when a user injects."""
        return [*self.state.variables, *self.totals, *self.slack]

    def refresh(self) -> None:
        self.state.refresh()

    def values(self, x: Floats) -> Floats:
        own, slack = np.split(x, [len(self.state.variables)])
        worth = self.limits.weights @ self.response.quantities(self.state.at(own))
        return np.resize(worth + self.relief @ slack[len(self.totals) :], len(self.lower))

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        rows = keys % self.count
        weights = self.limits.weights[rows]
        if self.totals:
            matrix, offset = self.state.rows(weights @ self.response.slopes)
            matrix = beside(matrix, weights @ self.response.share)
        else:
            matrix, offset = self.state.rows(self.response.gradient(weights))
        return beside(matrix, self.relief[rows]), offset + weights @ self.response.linear.at_base

    def initial(self) -> Ints:
        keys = self.limits.near(self.response.linear.at_base, self.margin)
        factors = len(keys) * len(self.state.variables)
        is_dense = isinstance(self.state, DenseState)
        guessed = self.margin <= NEAR and self.limits.kinds == ("voltage",)
        if is_dense and guessed and factors > GUESSED_FACTORS:
            return keys[:0]
        if is_dense and factors > MOST_FACTORS:
            raise InputError(
                f"{len(keys):,} limits at once would take {factors:,} dense factors, above the "
                f"most allowed, {MOST_FACTORS:,}; add them lazily, or use s-lopf"
            )
        return keys


class TruncatedLimits(StateLimits):
    """Dense rows that leave their factors below a `share` of the largest at the base point.

    If a limit is still violated once its row is in, its whole row follows, under the key plus
    `count`.
    """

    def __init__(self, share: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.share, self.lower, self.upper = share, np.tile(self.lower, 2), np.tile(self.upper, 2)

    def rows(self, keys: Ints) -> tuple[Matrix, Floats]:
        matrix, offset = super().rows(keys)
        matrix = dense(matrix)
        factors = matrix[:, : len(self.state.variables)]
        sizes = np.abs(factors)
        small = sizes < self.share * sizes.max(axis=1, keepdims=True, initial=0.0)
        dropped = np.where(small & (keys < self.count)[:, None], factors, 0.0)
        factors -= dropped
        return matrix, offset + dropped @ self.state.at_base

    def violated(self, x: Floats, tol: float, added: Ints) -> tuple[Ints, Floats]:
        waiting = np.setdiff1d(np.arange(self.count), added) + self.count
        return super().violated(x, tol, np.concatenate([added, waiting]))
