"""ADMM on a model's blocks: each solves itself, and the links share out their mismatch."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pyomo_dopf.algorithms.admm.link_balance import LinkBalancing
from pyomo_dopf.algorithms.admm.penalty import FixedPenalty, ResidualBalancing
from pyomo_dopf.algorithms.admm.refutation import completed
from pyomo_dopf.algorithms.admm.splitting import Iterate, PenaltyRule, Splitting
from pyomo_dopf.algorithms.problem.certificates import Tolerance
from pyomo_dopf.algorithms.problem.structure import Structure
from pyomo_dopf.algorithms.problem.units import Units, link_units, solver_for
from pyomo_dopf.algorithms.run.coordinator import Multipliers, Residuals, Stop
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.arrays import Floats, Ints, largest
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.matrices import row_maxima, row_norms, scaled_rows
from pyomo_dopf.base.progress import State
from pyomo_dopf.base.status import Status
from pyomo_dopf.solvers.base import BlockSolver
from pyomo_dopf.solvers.equilibrated import LEEWAY
from pyomo_dopf.solvers.program import Program
from pyomo_dopf.solvers.registry import make_solver

TOL = 1e-3
FIRST_PENALTY = 0.03
"""The first penalty, in typical prices for a unit of a link."""
FIRST_NATURAL = 0.3
"""The same where no price is given: in typical terms of the cost, for a link of its own size."""
ITERATIONS_BETWEEN_CHECKS = 5
_LINK_INTERVAL, _BETWEEN_RECHECKS = 5, 50
# A proof of infeasibility is sought only after so many iterates with no new row.
_RECENT = 10
# The dual residual and the relative cost of the mismatch must be these shares of `tol`.
_DUAL_SHARE = 0.1
_GAP_SHARE = 0.02
# Entries of this many generous units seem to have run away: at first, and for certain.
SUSPECT, RUNAWAY = 1e3, 1e9


class BlockSplitting(Splitting):
    """An entry for each link and each agent in it: that agent's term, over the link's `scale`.

    A user's `rho` is the penalty on every entry. Otherwise each link's first penalty suits its
    `unit`, the natural size of its entries, in which the residuals are measured too. Where the
    options have a `price`, the model is in per unit already and that size is 1.
    """

    runaway = RUNAWAY

    def __init__(
        self,
        structure: Structure,
        units: Units,
        tolerance: Tolerance,
        monitor: Monitor,
        options: Options,
        make: Callable[[Program], BlockSolver] | None = None,
    ) -> None:
        self.structure, self.monitor, self.comm = structure, monitor, structure.comm
        self.units, self.tolerance, self.options = units, tolerance, options
        self.price = options.price or units.cost
        self.rho = options.rho or (FIRST_PENALTY if options.price else FIRST_NATURAL) * self.price
        self._first_rho = self.rho
        named = partial(
            make_solver, name=options.solver, options=options.solver_options, penalised=True
        )
        # Per unit beats our estimates: in those, DAQP takes ten times the iterations on a grid.
        leeway = LEEWAY if options.price else 1.0
        self.solvers = [
            agent.attach(make(agent.program))
            if make
            else solver_for(structure, k, units, named, leeway)
            for k, agent in enumerate(structure.agents)
        ]
        self.scale, self.unit, self.weight = np.zeros(0), np.zeros(0), np.zeros(0)
        self._generous, self._squares = np.zeros(0), np.zeros(0)
        self.link_of: Ints = np.zeros(0, dtype=np.int64)
        self.entries: list[Ints] = [self.link_of for _ in self.solvers]
        self._target, self._error, self._next_check = 1.0, np.inf, np.inf
        self._next_proof, self._primal_before = 0, np.inf
        self._drifts: tuple[Floats, ...] = ()
        self._mismatches: deque[Floats] = deque(maxlen=_RECENT)

    def _take_links(self) -> Floats:
        """Give the links that are new their entries, and return those entries' present values."""
        structure, known = self.structure, len(self.scale)
        self._mismatches.clear()
        rows = [matrix[known:] for matrix in structure.matrices]
        sizes = np.zeros(len(structure.links) - known)
        if self.options.normalise:
            for each in rows:
                if each.shape[0] and each.shape[1]:
                    sizes = np.maximum(sizes, row_maxima(each))
            sizes = structure.sums.max(sizes, "the links' largest coefficients")
        sizes[sizes == 0] = 1.0
        self.scale = np.append(self.scale, sizes)
        natural = sizes if self.options.price else link_units(structure, self.units.columns, known)
        self.unit = np.append(self.unit, natural / sizes)
        generous = link_units(structure, self.units.generous, known)
        self._generous = np.append(self._generous, generous / sizes)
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
        self.lower, self.upper = (
            structure.links.lower / self.scale,
            structure.links.upper / self.scale,
        )
        self._squares = (self.unit ** (0 if self.options.rho else 2))[self.link_of]
        self.set_weight(np.append(self.weight, self.rho / self._squares[len(self.weight) :]))
        return np.concatenate(values)

    def default_rule(self) -> PenaltyRule:
        """ADMM's penalty rule, if the user gives none."""
        if self.options.rho:
            return FixedPenalty()
        # In per unit, the best penalties of two links are decades apart.
        if self.options.price and self.options.step != "metric":
            return LinkBalancing(_LINK_INTERVAL)
        return ResidualBalancing()

    @property
    def first_weight(self) -> Floats:
        """The penalties of a cold start."""
        return self._first_rho / self._squares

    def by_link(self, *values: Floats, meaning: str = "the links' terms and prices") -> Floats:
        """Sums over each link's entries. No other vector passes between agents in an iteration."""
        sums = [np.bincount(self.link_of, each, len(self.scale)) for each in values]
        return self.structure.sums.sum(np.array(sums, dtype=float), meaning)

    def set_weight(self, weight: Floats) -> None:
        self.weight = weight
        self.softness = self.by_link(1 / weight, meaning="the penalties")[0]
        self.share = 1 / (weight * self.softness[self.link_of])
        logs, count = self.comm.about("the mean penalty").sum(
            np.array([np.log(weight * self._squares).sum(), len(weight)])
        )
        self.rho = float(np.exp(logs / count)) if count else self.rho

    def start(self, state: State | None) -> Floats:
        structure = self.structure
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

    def with_given_penalty(self, s: Floats) -> Floats:
        if not self.options.rho:
            return s
        # The centres and the prices stay as they are.
        centre, ratio = self.project(s), self.weight / self.first_weight
        self.set_weight(self.first_weight)
        return centre + ratio * (s - centre)

    def state(self, s: Floats) -> State:
        named = zip(self.structure.agents, self.entries, strict=True)
        saved = {f"admm:{agent.name}": np.array([s[at], self.weight[at]]) for agent, at in named}
        return {**saved, "step:admm": np.ones(1)}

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
        failed = [each for each in ended if each[0] is not Status.SOLVED]
        comm = self.comm.about("whether a block's solve failed, and why")
        if comm.largest(len(failed)):
            status, message = comm.gather(failed)[0]
            raise Stop(Status.FAILED if status is Status.ITERATION_LIMIT else status, message)
        return x

    def project(self, v: Floats) -> Floats:
        total = self.by_link(v)[0]
        return v - self.share * (total - np.clip(total, self.lower, self.upper))[self.link_of]

    def assess(self, iterate: Iterate) -> Residuals:
        structure, prices, tolerance = self.structure, self.prices(iterate), self.tolerance
        total, agreed, mean, size = self.by_link(
            iterate.x, iterate.z, self.share * prices, np.abs(iterate.x)
        )
        # No iteration moves a link that has no variable.
        empty = self.softness == 0
        mismatch = np.where(empty, np.clip(0.0, self.lower, self.upper), agreed - total)
        structure.duals = mean / self.scale
        discord = (prices - mean[self.link_of]) * self.unit[self.link_of] / self.price
        costs = sum(agent.solution.objective for agent in structure.agents if agent.solution)
        objective, squares = self.comm.about("the cost, and the residuals").sum(
            np.array([costs, discord @ discord])
        )
        dual = self.comm.about("the residuals").largest(largest(np.abs(discord)))
        if not np.isfinite(objective + squares):
            raise Stop(Status.FAILED, "the iterates diverged")
        out = np.abs(mismatch)
        reach, primal, relative, natural = structure.sums.maxima(
            "the residuals",
            size / self._generous,
            out * self.scale,
            out / (self.unit + size),
            out / self.unit,
        )
        if reach > self.runaway:
            raise Stop(Status.UNBOUNDED, "the iterates ran away")
        worth, length = structure.sums.totals(
            "the residuals", mean * mismatch, (out / self.unit) ** 2
        )
        priced = abs(worth) / max(abs(objective), self.price)
        self._error = max(
            primal / tolerance.absolute,
            max(relative, dual / _DUAL_SHARE, priced / _GAP_SHARE) / tolerance.violation,
        )
        drift = mismatch / np.where(empty, 1e-12, self.softness)
        self._mismatches.append(mismatch)
        self._watch_for_drift(iterate.number, natural, drift, mean)
        ratio = np.sqrt(length) / max(np.sqrt(squares), 1e-12)
        # After a rejection, the target may lie below what rounding allows.
        target = 1.0 if iterate.number >= self._next_check else self._target
        converged, rows = bool(self._error <= target), structure.lazy_count
        return Residuals(structure.sign * objective, primal, dual, converged, ratio, self.rho, rows)

    def _watch_for_drift(self, number: int, primal: float, *directions: Floats) -> None:
        """If the mismatch has stopped falling, the prices may prove that it must."""
        self._drifts = ()
        if number >= self._next_proof and len(self._mismatches) == _RECENT:
            if primal > max(self.tolerance.violation * self._target, self._primal_before / 2):
                self._drifts = tuple(filter(self._is_never_met, directions))
            self._next_proof, self._primal_before = max(number + 25, int(1.2 * number)), primal

    def _is_never_met(self, weights: Floats) -> bool:
        """Whether the weighted links were short at every recent iterate, as a proof needs."""
        shortfalls = (weights * mismatch for mismatch in self._mismatches)
        return min(self.structure.sums.totals("the residuals", *shortfalls)) > 0

    def farkas_guesses(self) -> Iterator[Multipliers]:
        nearly = False
        for weights in self._drifts:
            guess = completed(
                self.structure, self.units, weights / self.scale, self.monitor.remaining
            )
            if guess is not None:
                nearly = True
                yield guess
        if nearly:
            raise Stop(Status.INFEASIBLE, "the links stopped coming closer")

    def lazy_tolerance(self, iterate: Iterate, residuals: Residuals) -> float | None:
        is_due = self.options.published or not iterate.number % ITERATIONS_BETWEEN_CHECKS
        return self.tolerance.violation / 2 if is_due or residuals.converged else None

    def extended(self, iterate: Iterate) -> Floats:
        return np.append(iterate.s + iterate.step, self._take_links())

    def rejected(self) -> None:
        if self._error * self.tolerance.violation < 1e-14:
            raise Stop(
                Status.FAILED, "the blocks agree, but not closely enough to prove the answer"
            )
        self._target = min(self._target, self._error / 2)
        self._next_check = self.monitor.iteration + _BETWEEN_RECHECKS
