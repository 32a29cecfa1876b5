"""ADMM on a model's blocks: each solves itself, and the links share out their mismatch."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pyomo_dopf.algorithms.admm.refutation import refutation
from pyomo_dopf.algorithms.admm.splitting import Iterate, Residuals, Splitting, Stop
from pyomo_dopf.algorithms.central.lazy import local_conflict
from pyomo_dopf.algorithms.problem.row_set import conflict_of
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.arrays import Floats, Ints, largest
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import row_maxima, row_norms, scaled_rows
from pyomo_dopf.base.progress import State
from pyomo_dopf.base.status import Status

TOL = 1e-3
FIRST_PENALTY = 0.03
"""The first penalty, in typical prices."""
ITERATIONS_BETWEEN_CHECKS = 5
# The dual residual and the relative cost of the mismatch must be these shares of `tol`.
_DUAL_SHARE = 0.1
_GAP_SHARE = 0.02
_UNMET = "the links cannot all be met"


class BlockSplitting(Splitting):
    """An entry for each link and each agent in it: that agent's term, over the link's `scale`.

    `verified` returns the true violation at the point in the model, which must be within `tol`
    too. `price` is a typical price, and `rho` the first penalty.
    """

    def __init__(
        self,
        structure: Structure,
        monitor: Monitor,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        tol: float = TOL,
        rho: float | None = None,
        price: float | None = None,
        verified: Callable[[], float] | None = None,
        check_every: int = ITERATIONS_BETWEEN_CHECKS,
        normalise: bool = True,
    ) -> None:
        self.structure, self.monitor, self.comm = structure, monitor, structure.comm
        self.tol, self.verified, self.check_every = tol, verified, check_every
        self.normalise = normalise
        self.price = price or structure.typical_price()
        self.rho = rho or FIRST_PENALTY * self.price
        self.solvers = [a.attach(solver, solver_options, penalised=True) for a in structure.agents]
        self.scale, self.weight = np.zeros(0), np.zeros(0)
        self.link_of: Ints = np.zeros(0, dtype=np.int64)
        self.entries: list[Ints] = [self.link_of for _ in self.solvers]
        self._target = tol
        self._next_proof, self._primal_before = 0, np.inf

    def _take_links(self) -> Floats:
        """Give the links that are new their entries, and return those entries' present values."""
        structure, known = self.structure, len(self.scale)
        rows = [matrix[known:] for matrix in structure.matrices]
        sizes = np.zeros(len(structure.links) - known)
        for each in rows:
            if each.shape[0] and each.shape[1]:
                sizes = np.maximum(sizes, row_maxima(each))
        sizes = self.comm.max(sizes)
        sizes[(sizes == 0) | (not self.normalise)] = 1.0
        self.scale = np.append(self.scale, sizes)
        values = [np.zeros(0)]
        for number, (agent, each) in enumerate(zip(structure.agents, rows, strict=True)):
            used = np.flatnonzero(row_norms(each))
            if len(used):
                outputs = scaled_rows(each[used], 1 / sizes[used])
                self.solvers[number].add_outputs(outputs)
                new = len(self.link_of) + np.arange(len(used))
                self.entries[number] = np.append(self.entries[number], new)
                self.link_of = np.append(self.link_of, known + used)
                values.append(outputs @ agent.x)
        links = structure.links
        self.lower, self.upper = links.lower / self.scale, links.upper / self.scale
        self.set_weight(
            np.append(self.weight, np.full(len(self.link_of) - len(self.weight), self.rho))
        )
        # No iteration can mend a link that has no variable, or bounds that cross.
        stuck = np.where(
            self.softness > 0, links.lower - links.upper, np.maximum(links.lower, -links.upper)
        )
        if largest(stuck) > 1e-9:
            raise Stop(Status.INFEASIBLE, _UNMET, conflict_of(links.weighted(stuck.clip(min=0))))
        return np.concatenate(values)

    def _by_link(self, *values: Floats) -> Floats:
        sums = [np.bincount(self.link_of, each, len(self.scale)) for each in values]
        return self.comm.sum(np.array(sums, dtype=float))

    def set_weight(self, weight: Floats) -> None:
        self.weight = weight
        self.softness = self._by_link(1 / weight)[0]
        self.share = 1 / (weight * self.softness[self.link_of])
        logs, count = self.comm.sum(np.array([np.log(weight).sum(), len(weight)]))
        self.rho = float(np.exp(logs / count)) if count else self.rho

    def start(self, state: State | None) -> Floats:
        structure = self.structure
        structure.start_rows(state)
        values = self._take_links()
        if not state or "step:admm" not in state:
            prices = (structure.starting_prices() * self.scale)[self.link_of]
            return self.project(values) + prices / self.weight
        weight = self.weight.copy()
        for agent, entries in zip(structure.agents, self.entries, strict=True):
            saved = state.get(f"admm:{agent.name}")
            if saved is None or saved.shape != (2, len(entries)):
                raise InputError("the warm start is from another model or partition")
            values[entries], weight[entries] = saved
        self.set_weight(weight)
        return values

    def state(self, s: Floats) -> State:
        named = zip(self.structure.agents, self.entries, strict=True)
        saved = {f"admm:{agent.name}": np.array([s[at], self.weight[at]]) for agent, at in named}
        return {**saved, **self.structure.saved_rows(), "step:admm": np.ones(1)}

    def penalty_of(self, number: int) -> Floats:
        """The penalty on one agent's entries."""
        return self.weight[self.entries[number]]

    def prices(self, iterate: Iterate) -> Floats:
        """The price at which each entry's agent chose it."""
        return iterate.prices

    def prox(self, s: Floats) -> Floats:
        agents, x = self.structure.agents, np.zeros(len(s))

        def solve(number: int) -> tuple[Status, str]:
            solver, entries = self.solvers[number], self.entries[number]
            solver.set_penalty(self.penalty_of(number), s[entries])
            # The monitor keeps the time: a block that is cut short would leave no iterate.
            solution = agents[number].solve(max(self.monitor.remaining, 10.0))
            x[entries] = solver.outputs @ agents[number].x
            return solution.status, f"{agents[number].name}: {solution.message or solution.status}"

        ended = self.structure.each(solve, range(len(agents)))
        failed = [number for number, (status, _) in enumerate(ended) if status is not Status.SOLVED]
        if self.comm.largest(len(failed)):
            status, message = self.comm.gather(ended[number] for number in failed)[0]
            stuck = [agents[k] for k in failed if ended[k][0] is Status.INFEASIBLE]
            conflict = local_conflict(stuck[0], self.monitor) if stuck else ()
            raise Stop(
                Status.FAILED if status is Status.ITERATION_LIMIT else status, message, conflict
            )
        return x

    def project(self, v: Floats) -> Floats:
        total = self._by_link(v)[0]
        return v - self.share * (total - np.clip(total, self.lower, self.upper))[self.link_of]

    def assess(self, iterate: Iterate) -> Residuals:
        structure, prices = self.structure, self.prices(iterate)
        total, agreed, mean = self._by_link(iterate.x, iterate.z, self.share * prices)
        mismatch = agreed - total
        structure.duals = mean / self.scale
        discord = prices - mean[self.link_of]
        costs = sum(agent.solution.objective for agent in structure.agents if agent.solution)
        objective, rows, squares = self.comm.sum(
            np.array([costs, structure.local_rows, discord @ discord])
        )
        worst = self.comm.largest(largest(np.abs(discord)))
        if not np.isfinite(objective + squares):
            raise Stop(Status.FAILED, "the iterates diverged")
        primal, dual = largest(np.abs(mismatch) * self.scale), worst / self.price
        drift = mismatch / np.maximum(self.softness, 1e-300)
        self._try_to_refute(iterate.number, primal, drift, mean)
        converged = (
            primal <= self._target
            and dual <= _DUAL_SHARE * self.tol
            and abs(mean @ mismatch) <= _GAP_SHARE * self.tol * max(abs(objective), self.price)
        )
        ratio = np.linalg.norm(mismatch) / max(np.sqrt(squares) / self.price, 1e-12)
        rows += structure.links.lazy_count
        return Residuals(
            structure.sign * objective, primal, dual, converged, ratio, self.rho, int(rows)
        )

    def _try_to_refute(self, number: int, primal: float, *directions: Floats) -> None:
        """If the mismatch has stopped falling, see whether the prices prove that it must."""
        if number < self._next_proof:
            return
        stalled = primal > max(self.tol, self._primal_before / 2)
        self._next_proof, self._primal_before = max(number + 25, int(1.2 * number)), primal
        for weights in directions if stalled else ():
            conflict = refutation(self.structure, weights / self.scale, self.monitor.remaining)
            if conflict is not None:
                raise Stop(Status.INFEASIBLE, _UNMET, conflict)

    def revise(self, iterate: Iterate, residuals: Residuals) -> Floats | None:
        if not residuals.converged and iterate.number % self.check_every:
            return None
        plain = iterate.s + iterate.step
        if self.structure.add_violated(self.tol / 2)[0]:
            return np.append(plain, self._take_links())
        if residuals.converged and self.verified is not None:
            self.structure.publish()
            if self.verified() > self.tol:
                self._target = residuals.primal / 2
                return plain
        return None
