"""The flows of a DC grid as linear functions of its blocks' variables."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from pyomo.core import quicksum
from pyomo.core.expr.numeric_expr import NPV_ProductExpression, NPV_SumExpression
from scipy import sparse

from pyomo_dopf.algorithms.problem.lazy_rows import linear_expression
from pyomo_dopf.base.arrays import Floats, Ints, Matrix
from pyomo_dopf.base.communication import SERIAL, Communicator
from pyomo_dopf.base.matrices import beside, spaced
from pyomo_dopf.grid.dc.shift_factors import without_noise
from pyomo_dopf.models.forms.site import Site
from pyomo_dopf.models.parts.supply import Supply


@dataclass(frozen=True, eq=False)
class Sums:
    """Weighted sums of flows, a row each: `Σ_j weights[r, j] flow[keys[r, j], periods[r]]`.

    A key is a branch's id, or minus an interface's, so every process can read it.
    """

    keys: Ints
    weights: Floats
    periods: Ints

    @classmethod
    def single(cls, keys: Ints, periods: Ints) -> "Sums":
        """One flow a row."""
        return cls(keys[:, None], np.ones((len(keys), 1)), periods)


class Flows(ABC):
    """The flows of the sites' limits, over `variables`: what each decides, then its overloads.

    Lists have an entry a site, and arrays a column a period. Every method is collective.
    """

    def __init__(self, sites: list[Site], comm: Communicator = SERIAL) -> None:
        self.sites, self.comm, self.periods = sites, comm, sites[0].dispatch.periods.count

    @abstractmethod
    def decided(self) -> list[list[list[Any]]]:
        """By site and period, the variables that the flows depend on."""

    @abstractmethod
    def angles(self, decided: list[Floats]) -> list[Floats]:
        """The bus angles, at these values of those variables."""

    @abstractmethod
    def factors(self, weights: list[Matrix]) -> list[Matrix]:
        """How each row of `Σ weights[j] @ θ_j` moves with one period's variables."""

    @abstractmethod
    def expression(self, key: int, period: int) -> Any:
        """This process's part of one flow."""

    def congestion(self, pulls: list[Floats]) -> list[Floats]:
        """What prices on the flows add to each bus's, beyond the duals of the balance."""
        return [np.zeros((len(site.area.own), self.periods)) for site in self.sites]

    def refresh(self) -> None:
        """Take in new demand, and new injections."""
        for name in ("_groups", "_spans", "variables", "_idle", "_fixed", "supplies"):
            vars(self).pop(name, None)

    @cached_property
    def _groups(self) -> list[list[list[Any]]]:
        return [*self.decided(), *(site.overloads.by_period for site in self.sites)]

    @cached_property
    def variables(self) -> list[Any]:
        """The columns of every row."""
        return [variable for group in self._groups for period in group for variable in period]

    @cached_property
    def _spans(self) -> list[tuple[int, int]]:
        """Where each group's variables start and end."""
        sizes = (len(group[0]) * self.periods for group in self._groups)
        return list(pairwise(accumulate(sizes, initial=0)))

    def _split(self, x: Floats) -> tuple[list[Floats], list[Floats]]:
        parts = [x[start:end].reshape(self.periods, -1).T for start, end in self._spans]
        return parts[: len(self.sites)], parts[len(self.sites) :]

    def _own_flows(self, x: Floats) -> list[Floats]:
        pairs = zip(self.sites, self.angles(self._split(x)[0]), strict=True)
        return [site.limits.matrix @ va + site.limits.offset[:, None] for site, va in pairs]

    @cached_property
    def _idle(self) -> list[Floats]:
        return self._own_flows(np.zeros(len(self.variables)))

    def at(self, x: Floats) -> list[Floats]:
        """The flows at x. Every site gets the whole of each interface's."""
        flows = self._own_flows(x)
        if interfaces := len(self.sites[0].area.net.interfaces):
            sums = self.comm.about("the flows on interfaces").sum(
                np.sum([each[-interfaces:] for each in flows], axis=0)
            )
            for each in flows:
                each[-interfaces:] = sums
        return flows

    def overloads(self, x: Floats) -> list[Floats]:
        """The values of each site's overload variables."""
        return self._split(x)[1]

    def rows(self, sums: Sums, relief: list[Matrix]) -> tuple[Matrix, Floats]:
        """The coefficients and offsets of the sums, plus `relief` times the overloads."""
        keys, column = np.unique(sums.keys, return_inverse=True)
        column, weights = column.reshape(sums.keys.shape), []
        for site in self.sites:
            asked, rows = site.rows_of(keys)
            weights.append(spaced(site.limits.matrix, rows, asked, len(keys)))
        factors = self.factors(weights)
        if sparse.issparse(factors[0]):
            starts = np.arange(len(column) + 1) * sums.keys.shape[1]
            entries = sums.weights.ravel(), column.ravel(), starts
            factors = [sparse.csr_array(entries, (len(column), len(keys))) @ f for f in factors]
        else:
            factors = [
                sum(w[:, None] * f[k] for w, k in zip(sums.weights.T, column.T, strict=True))
                for f in factors
            ]
        decided = self.in_periods(factors, sums.periods)
        if any(each.shape[1] for each in relief):
            decided = beside(decided, self.in_periods(relief, sums.periods))
        return decided, self.offsets(sums)

    def offsets(self, sums: Sums) -> Floats:
        """What the sums are worth with every variable at 0."""
        periods, idle = np.repeat(sums.periods, sums.keys.shape[1]), np.zeros(sums.keys.size)
        for site, flows in zip(self.sites, self._idle, strict=True):
            asked, rows = site.rows_of(sums.keys.ravel())
            idle[asked] += flows[rows, periods[asked]]
        return self.comm.about("the demand's part of monitored flows").sum(
            (sums.weights * idle.reshape(sums.keys.shape)).sum(axis=1)
        )

    def in_periods(self, parts: list[Matrix], periods: Ints) -> Matrix:
        """Rows on each site's variables of one period, as rows on those of all periods."""
        if self.periods == 1 and not sparse.issparse(parts[0]):
            return without_noise(np.hstack(parts))
        placed = []
        for part in parts:
            rows = sparse.csr_array(part if sparse.issparse(part) else without_noise(part))
            width = rows.shape[1]
            columns = rows.indices + width * np.repeat(periods, np.diff(rows.indptr))
            shape = len(periods), width * self.periods
            placed.append(sparse.csr_array((rows.data, columns, rows.indptr), shape))
        return sparse.hstack(placed, format="csr")

    def pulls(self, sums: Sums, duals: Floats) -> list[Floats]:
        """The price on each flow, given the duals of the sums."""
        prices = (sums.weights * duals[:, None]).ravel()
        periods, found = np.repeat(sums.periods, sums.keys.shape[1]), []
        for site in self.sites:
            asked, rows = site.rows_of(sums.keys.ravel())
            found.append(np.zeros((len(site.limits.keys), self.periods)))
            np.add.at(found[-1], (rows, periods[asked]), prices[asked])
        return found


class InjectionFlows(Flows):
    """Flows from shift factors: they follow the injections, and so the demand."""

    @abstractmethod
    def solve(self, injections: list[Floats]) -> list[Floats]:
        """The bus angles for injections at the buses."""

    @abstractmethod
    def sensitivities(self, weights: list[Matrix], at_bus: list[Matrix]) -> list[Floats]:
        """How each row of `Σ weights[j] @ θ_j` moves with each column of injections `at_bus[j]`."""

    @cached_property
    def supplies(self) -> list[Supply]:
        """What enters each site's buses."""
        return [site.dispatch.supply for site in self.sites]

    @cached_property
    def _fixed(self) -> list[Floats]:
        return [site.fixed() for site in self.sites]

    def decided(self) -> list[list[list[Any]]]:
        return [supply.by_period for supply in self.supplies]

    def angles(self, decided: list[Floats]) -> list[Floats]:
        terms = zip(self.supplies, decided, self._fixed, strict=True)
        return self.solve([supply.at_bus @ x + fixed for supply, x, fixed in terms])

    def factors(self, weights: list[Matrix]) -> list[Matrix]:
        return self.sensitivities(weights, [supply.at_bus for supply in self.supplies])

    def expression(self, key: int, period: int) -> Any:
        weights = [site.picked(site.limits.matrix, np.array([key])) for site in self.sites]
        every_bus = [sparse.eye_array(len(site.area.own), format="csr") for site in self.sites]
        parts = []
        for site, supply, (shares,) in zip(
            self.sites, self.supplies, self.sensitivities(weights, every_bus), strict=True
        ):
            shares = without_noise(shares)
            felt = np.flatnonzero(shares * site.area.own)
            loads = zip(
                (-shares[felt]).tolist(), site.dispatch.demand.terms(felt, period), strict=True
            )
            constant = float(shares @ site.steady) + site.offset_of(key)
            parts.append(linear_expression(shares @ supply.at_bus, supply.by_period[period]))
            parts.append(NPV_SumExpression([constant, *map(NPV_ProductExpression, loads)]))
        return quicksum(parts)
