"""One agent's share of an interior-point step on linked blocks."""

import numpy as np
from scipy import sparse

from pyomo_dopf.algorithms.problem.agent import Agent
from pyomo_dopf.base.arrays import Floats, Ints, Matrix, largest
from pyomo_dopf.solvers.native.bordered import Cholesky, Parts
from pyomo_dopf.solvers.native.presolve import tighten
from pyomo_dopf.solvers.program import Program

# Proximal terms: free variables need the first, redundant or implied equalities the second.
PRIMAL_PROXIMAL = 1e-7
DUAL_PROXIMAL = 1e-8
# A stated inequality with more entries goes to the border, lest it join the parts into one.
LONG_ROW = 40
# In a dual bound, a variable with no limit is taken to stay within this many times its size.
REACH = 10.0


class Sides:
    """Slacks `s` and duals `z` of the bounds on some values, and duals of those that are fixed."""

    def __init__(self) -> None:
        self.count = 0
        self.row = self.equal = np.zeros(0, dtype=np.int64)
        self.sign = self.bound = self.s = self.z = self.level = self.free = np.zeros(0)

    def extend(
        self,
        values: Floats,
        lower: Floats,
        upper: Floats,
        duals: Floats,
        mu: float,
        late: bool = False,
    ) -> None:
        """Add rows near the given values and duals, each with `s z = mu`."""
        fixed = lower >= upper
        sides = [np.flatnonzero(np.isfinite(bound) & ~fixed) for bound in (lower, upper)]
        row, sign = np.concatenate(sides), np.repeat([1.0, -1.0], [len(side) for side in sides])
        bound = np.where(sign > 0, lower[row], upper[row])
        room = sign * (values[row] - bound)
        lead = np.abs(room) if late else np.maximum(room, 0) - np.maximum(sign * duals[row], 0)
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * mu)) / 2
        slack = np.where(lead > 0, larger, mu / larger)
        new = {
            "row": row + self.count,
            "sign": sign,
            "bound": bound,
            "s": slack,
            "z": mu / slack,
            "equal": np.flatnonzero(fixed) + self.count,
            "level": upper[fixed],
            "free": duals[fixed],
        }
        for name, more in new.items():
            setattr(self, name, np.concatenate([getattr(self, name), more]))
        self.count += len(values)

    def _by_row(self, of_sides: Floats, of_equalities: Floats | float) -> Floats:
        total = np.bincount(self.row, of_sides, self.count).astype(float)
        total[self.equal] = of_equalities
        return total

    @property
    def duals(self) -> Floats:
        """Each row's dual."""
        return self._by_row(self.sign * self.z, self.free)

    @property
    def dual_value(self) -> float:
        """The duals times the bounds."""
        return float((self.sign * self.z) @ self.bound + self.free @ self.level)

    def linearise(self, values: Floats) -> float:
        """Set `weight`, each dual's fall for a rise in its value; return the worst violation."""
        room = self.sign * (values[self.row] - self.bound)
        self._residual, self._miss = room - self.s, values[self.equal] - self.level
        self._give = self.s + DUAL_PROXIMAL * self.z
        self.weight = self._by_row(self.z / self._give, 1 / DUAL_PROXIMAL)
        return max(largest(-room), largest(np.abs(self._miss)))

    def aim(self, change: Floats | float) -> Floats:
        """The duals' steps if the values stood still and each `s z` were to change so."""
        self._change = change
        pull = (change - self.z * self._residual) / self._give
        return self._by_row(self.sign * pull, -self._miss / DUAL_PROXIMAL)

    def follow(self, value_steps: Floats, dual_steps: Floats | None = None) -> None:
        """Set `step`, of s, z and the equalities' duals, from the steps of the rows."""
        ds = self.sign * value_steps[self.row] + self._residual
        dz = (self._change - self.z * ds) / self._give
        ds += DUAL_PROXIMAL * dz
        if dual_steps is None:
            self.step = ds, dz, self.free
            return
        # A tight row's weight would blow rounding up, so its dual leads and its slack follows.
        missing = (dual_steps - self._by_row(self.sign * dz, 0.0)) / self.weight
        dz += self.sign * missing[self.row] * self.z / self._give
        ds = np.where(self.z > self.s, (self._change - self.s * dz) / self.z, ds)
        self.step = ds, dz, dual_steps[self.equal]

    def shrinkage(self) -> Floats:
        """The largest shares of a slack and of a dual that the step takes away."""
        return np.array([largest(-self.step[0] / self.s), largest(-self.step[1] / self.z)])

    def products(self, primal: float, dual: float) -> Floats:
        """Each `s z` after steps of these lengths."""
        return (self.s + primal * self.step[0]) * (self.z + dual * self.step[1])

    def move(self, primal: float, dual: float) -> None:
        """Take steps of these lengths."""
        ds, dz, free = self.step
        self.s, self.z, self.free = (
            self.s + primal * ds,
            self.z + dual * dz,
            self.free + dual * free,
        )


class InteriorBlock:
    """An agent's relaxation, with the bounds and costs of `program`, the costs over `scale`.

    Its short inequalities join its variables into small parts; its other rows and the links are
    the border. It tells the others only how its link values answer a change in link prices.
    """

    def __init__(self, agent: Agent, program: Program, scale: float) -> None:
        self.agent, self.scale = agent, scale
        stated = program.matrix
        short = np.flatnonzero(
            (program.row_lower < program.row_upper) & (np.diff(stated.indptr) <= LONG_ROW)
        )
        lower, upper, needed = tighten(
            stated[short],
            program.row_lower[short],
            program.row_upper[short],
            program.lower,
            program.upper,
        )
        self.crossed = bool(np.any(lower > upper + 1e-7))
        self.free = np.flatnonzero(upper - lower > 1e-9)
        self.lower, self.upper = lower[self.free], upper[self.free]
        self.held = np.where(upper - lower > 1e-9, 0.0, lower)
        self.short_rows = short[needed]
        self.long_rows = np.setdiff1d(np.arange(stated.shape[0]), short)
        self.constant = program.cost(self.held) / scale
        self.linear = (program.linear + program.quadratic @ self.held)[self.free] / scale
        self.quadratic = program.quadratic[self.free][:, self.free] / scale
        self.x = np.clip(agent.x[self.free], self.lower, self.upper)
        self.bounds, self.short, self.long = self.sides = Sides(), Sides(), Sides()

    def _restrict(self, rows: Ints) -> tuple[Matrix, Floats, Floats]:
        matrix = sparse.csr_array(self.agent.matrix[rows])
        held, all_rows = matrix @ self.held, self.agent.rows
        return matrix[:, self.free], all_rows.lower[rows] - held, all_rows.upper[rows] - held

    def start(self, links: Matrix, prices: Floats, mu: float) -> None:
        """Begin near the agent's point and duals, at barrier weight `mu`."""
        rows = self.agent.rows
        duals = np.zeros(len(rows))
        if self.agent.duals is None:
            boxed = self.upper - self.lower < np.inf
            self.x[boxed] = (self.lower[boxed] + self.upper[boxed]) / 2
        else:
            duals[: len(self.agent.duals)] = self.agent.duals / self.scale
        self.long_rows = np.append(self.long_rows, np.arange(len(rows.constraints), len(rows)))
        self.short_matrix, *limits = self._restrict(self.short_rows)
        self.short.extend(
            self.short_matrix @ self.x, limits[0], limits[1], duals[self.short_rows], mu
        )
        self.long_matrix, *limits = self._restrict(self.long_rows)
        self.long.extend(self.long_matrix @ self.x, limits[0], limits[1], duals[self.long_rows], mu)
        self._known = len(rows)
        self.set_links(links)
        self.bounds.extend(self.x, self.lower, self.upper, self._reduced(prices), mu)

    def set_links(self, links: Matrix) -> None:
        """Take the agent's coefficients in the links."""
        self.links = sparse.csr_array(links)[:, self.free]
        self._held_links = links @ self.held

    def take_new_rows(self, mu: float) -> None:
        """Add the lazy rows that the agent has taken in since."""
        new = np.arange(self._known, len(self.agent.rows))
        if len(new):
            matrix, lower, upper = self._restrict(new)
            self.long.extend(matrix @ self.x, lower, upper, np.zeros(len(new)), mu, late=True)
            self.long_matrix = sparse.vstack([self.long_matrix, matrix], format="csr")
            self.long_rows, self._known = np.append(self.long_rows, new), len(self.agent.rows)

    def _gradient(self) -> Floats:
        return self.linear + self.quadratic @ self.x

    def _reduced(self, prices: Floats) -> Floats:
        rows = self.short_matrix.T @ self.short.duals + self.long_matrix.T @ self.long.duals
        return self._gradient() - rows - self.links.T @ prices

    def _least(self, slope: Floats) -> float:
        reach = REACH * (1 + np.abs(self.x))
        end = np.where(slope > 0, self.lower, self.upper)
        return float(slope @ np.where(np.isfinite(end), end, self.x - np.sign(slope) * reach))

    def measure(self, prices: Floats) -> tuple[Floats, float]:
        """Its terms of the cost, the dual bound and the bound on a cost of 0; its violation."""
        values = self.x, self.short_matrix @ self.x, self.long_matrix @ self.x
        violation = max(each.linearise(v) for each, v in zip(self.sides, values, strict=True))
        reduced, curved = self._reduced(prices), self.x @ (self.quadratic @ self.x) / 2
        self._dual_residual = reduced - self.bounds.duals
        rows = self.short.dual_value + self.long.dual_value - self._held_links @ prices
        cost = self.constant + self.linear @ self.x + curved
        bound = self.constant - curved + rows + self._least(reduced)
        return np.array([cost, bound, rows + self._least(reduced - self._gradient())]), violation

    def factorise(self) -> Floats:
        """Eliminate all but the link prices, and return how the link values answer them."""
        short = self.short_matrix
        own = sparse.diags_array(self.bounds.weight + PRIMAL_PROXIMAL) + self.quadratic
        hessian = own + short.T @ (short * self.short.weight[:, None])
        self._parts = Parts(sparse.csr_array(hessian))
        count = self.long.count
        self._linked = np.flatnonzero(np.diff(self.links.indptr))
        self._border = sparse.vstack([self.long_matrix, self.links[self._linked]], format="csr")
        schur = self._parts.schur(self._border)
        schur[np.diag_indices(count)] += 1 / self.long.weight
        self._own = Cholesky(schur[:count, :count])
        self._cross = self._own.forward(schur[:count, count:])
        answer = np.zeros((self.links.shape[0],) * 2)
        answer[np.ix_(self._linked, self._linked)] = (
            schur[count:, count:] - self._cross.T @ self._cross
        )
        return answer

    def propose(self, changes: list[Floats]) -> Floats:
        """The steps of its link values at unchanged prices, for these changes of each `s z`."""
        on_bounds, on_short, on_long = (s.aim(c) for s, c in zip(self.sides, changes, strict=True))
        self._force = on_bounds + self.short_matrix.T @ on_short - self._dual_residual
        moved, count = self._border @ self._parts.solve(self._force), self.long.count
        self._half = self._own.forward(on_long / self.long.weight - moved[:count])
        steps = np.zeros(self.links.shape[0])
        steps[self._linked] = moved[count:] + self._cross.T @ self._half
        return steps

    def follow(self, price_steps: Floats) -> Floats:
        """Complete its step, given that of the link prices; return its link values' steps."""
        linked = price_steps[self._linked]
        dual_steps = self._own.backward(self._half - self._cross @ linked)
        dx = self._parts.solve(self._force + self._border.T @ np.concatenate([dual_steps, linked]))
        self.bounds.follow(dx)
        self.short.follow(self.short_matrix @ dx)
        self.long.follow(self.long_matrix @ dx, dual_steps)
        self.step = dx
        return self.links @ dx

    def publish(self) -> None:
        """Hand the agent its point and duals."""
        agent = self.agent
        agent.x, agent.duals = self.held.copy(), np.zeros(len(agent.rows))
        agent.x[self.free] = self.x
        agent.duals[self.short_rows] = self.scale * self.short.duals
        agent.duals[self.long_rows] = self.scale * self.long.duals
