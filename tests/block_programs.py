"""Random block LPs and convex QPs in mixed units, each with the verdict of its unscaled twin."""

from dataclasses import dataclass, replace

import clarabel
import numpy as np
import pyomo.environ as pyo
from scipy import optimize, sparse

import pyomo_dopf as dopf

DRIVERS = {
    "dopf.lazy": ("dopf.lazy", {}),
    "dopf.admm": ("dopf.admm", {}),
    "step=newton": ("dopf.admm", {"step": "newton"}),
    "step=admm": ("dopf.admm", {"step": "admm", "max_iterations": 1000}),
    "step=metric": ("dopf.admm", {"step": "metric", "max_iterations": 1000}),
}
VERDICTS = ("optimal", "infeasible", "unbounded")
LINK = -1


@dataclass
class Twin:
    """Minimise `cost·x + ½ |factor x|²`. A row lies in a block or is a link; so does a variable."""

    home: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    factor: np.ndarray
    row_home: np.ndarray
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def objective(self, x):
        return self.cost @ x + np.sum((self.factor @ x) ** 2) / 2


def _bounds(rng, centre, shares):
    """Bounds around values: none, below, above, both, or equal, in these shares."""
    kind = rng.choice(5, len(centre), p=shares)
    # A bound through the point itself makes the problem degenerate.
    below, above = rng.uniform(0.2, 4, (2, len(centre))).round(2) * (
        rng.random((2, len(centre))) > 0.1
    )
    lower = np.where(np.isin(kind, (1, 3)), centre - below, np.where(kind == 4, centre, -np.inf))
    upper = np.where(np.isin(kind, (2, 3)), centre + above, np.where(kind == 4, centre, np.inf))
    return lower, upper


def draw_twin(rng):
    blocks = rng.integers(1, 5)
    home = np.repeat([*range(blocks), LINK], [*rng.integers(1, 7, blocks), rng.integers(0, 3)])
    size = len(home)
    point = rng.uniform(-3, 3, size).round(1) * (rng.random(size) > 0.25)
    loose = rng.choice([0.0, 0.15, 0.3])
    lower, upper = _bounds(rng, point, [loose, 1.5 * loose, loose / 2, 0.92 - 3 * loose, 0.08])
    lower[(point >= 0) & np.isfinite(lower) & (lower < upper) & (rng.random(size) < 0.4)] = 0.0

    def rows_on(homes):
        reach = (homes[:, None] == home) | (homes[:, None] == LINK) | (home == LINK)
        used = reach & (rng.random(reach.shape) < 0.6)
        entries = rng.uniform(0.2, 3, used.shape).round(2) * rng.choice([-1, 1], used.shape)
        return (used * entries)[used.any(axis=1)], homes[used.any(axis=1)]

    counts = [*rng.integers(0, 4, blocks), rng.integers(1, 6)]
    matrix, row_home = rows_on(np.repeat([*range(blocks), LINK], counts))
    row_lower, row_upper = _bounds(rng, matrix @ point, [0.0, 0.3, 0.3, 0.2, 0.2])
    twice = np.flatnonzero(rng.random(len(matrix)) < 0.15)
    matrix, row_home = np.vstack([matrix, matrix[twice]]), np.append(row_home, row_home[twice])
    row_lower, row_upper = (np.append(side, side[twice]) for side in (row_lower, row_upper))
    if rng.random() < 0.3:
        shift = rng.choice([-8.0, -3.0, 0.0, 3.0, 8.0], len(matrix)) * (
            rng.random(len(matrix)) < 0.5
        )
        row_lower, row_upper = row_lower + shift, row_upper + shift
    factor = np.zeros((0, size))
    if (shape := rng.random()) < 0.25:
        factor = np.diag(rng.uniform(0.3, 2, size))[rng.random(size) < 0.6]
    elif shape < 0.5:
        factor = rows_on(np.repeat(np.arange(blocks), rng.integers(0, 4, blocks)))[0]
    cost = rng.normal(size=size).round(2) * (rng.random(size) > 0.15)
    return Twin(home, lower, upper, cost, factor, row_home, matrix, row_lower, row_upper)


def draw_chain(rng):
    """States that take short steps from a start, x' = x + h (A x + B u), in blocks of time."""
    periods, states, controls = rng.integers(10, 70), rng.integers(1, 3), rng.integers(1, 3)
    step, width = 10 ** rng.uniform(-4, -1), states + controls
    rates = rng.uniform(-2, 2, (states, width)) * (rng.random((states, width)) < 0.7)
    rates[-1, -1] = 1.0
    carry = np.eye(states, width) + step * rates
    matrix = np.kron(np.eye(periods - 1, periods, 1), np.eye(states, width))
    matrix -= np.kron(np.eye(periods - 1, periods), carry)
    block = np.arange(periods) * rng.integers(1, 5) // periods
    row_home = np.repeat(np.where(np.diff(block), LINK, block[1:]), states)
    start = np.append(rng.uniform(1, 3, states), np.zeros(controls))
    lower, upper = _bounds(rng, start, [0.5, 0.1, 0.1, 0.3, 0.0])
    lower, upper = np.tile(lower, periods), np.tile(upper, periods)
    lower[:states] = upper[:states] = start[:states]
    if rng.random() < 0.5:
        last = (periods - 1) * width + states - 1
        lower[last] = min(start[states - 1] + step * periods * rng.uniform(-2, 4), upper[last])
    weights = rng.uniform(0.3, 2, width) * (rng.random(width) < 0.7) * (rng.random() < 0.5)
    cost = rng.normal(size=width).round(2) * (rng.random(width) < 0.6)
    factor = np.diag(np.tile(weights, periods))[np.tile(weights, periods) > 0]
    home, zeros = np.repeat(block, width), np.zeros(len(matrix))
    return Twin(home, lower, upper, np.tile(cost, periods), factor, row_home, matrix, zeros, zeros)


def with_balances(twin, rng):
    """The twin with most right sides moved into one new variable, so those rows compare to 0."""
    t = twin
    side = np.where(np.isfinite(t.row_lower), t.row_lower, t.row_upper)
    side = side * (rng.random(len(side)) < 0.8)
    matrix = np.block([[t.matrix, -side[:, None]], [np.zeros(len(t.cost)), 1.0]])
    return Twin(
        np.append(t.home, LINK),
        np.append(np.where(rng.random(len(t.cost)) < 0.5, t.lower, -np.inf), 0.0),
        np.append(np.where(rng.random(len(t.cost)) < 0.5, t.upper, np.inf), np.inf),
        np.append(t.cost, 0.0),
        np.pad(t.factor, ((0, 0), (0, 1))),
        np.append(t.row_home, LINK),
        matrix,
        np.append(t.row_lower - side, 1.0),
        np.append(t.row_upper - side, 1.0),
    )


def with_residues(twin, rng):
    """The twin with what rounding or a perturbation leaves in place of its rows' zeros.

    Each loosens its row, so that no feasible twin becomes infeasible.
    """
    residue = 10 ** (rng.uniform(-15, -10) + rng.uniform(-1, 1, len(twin.matrix)))
    lower, upper = twin.row_lower, twin.row_upper
    return replace(
        twin, row_lower=lower - residue * (lower == 0), row_upper=upper + residue * (upper == 0)
    )


def with_tiny_entries(twin, rng):
    """The twin with what rounding leaves in place of its matrix's zeros, as in a PTDF.

    A row or column of such entries alone would be another model, so none is made.
    """
    t, used = twin, twin.matrix != 0
    reach = (t.row_home[:, None] == t.home) | (t.row_home[:, None] == LINK) | (t.home == LINK)
    reach &= used.any(axis=0) & (used & (t.lower < t.upper)).any(axis=1)[:, None]
    tiny = 10 ** rng.uniform(-17, -13, used.shape) * rng.choice([-1, 0, 1], used.shape)
    return replace(t, matrix=t.matrix + tiny * (reach & ~used))


def with_epsilon_bounds(twin, rng):
    """The twin with x ≥ ε in place of x ≥ 0, for an ε of either sign."""
    epsilon = 10 ** rng.uniform(-15, -10) * rng.choice([-1, 1])
    return replace(twin, lower=twin.lower + epsilon * ((twin.lower == 0) & (twin.upper > 0)))


def with_faint_curvature(twin, rng):
    """The twin with a regularising term too small to move its optimum."""
    root = 10 ** (rng.uniform(-17, -11) / 2)
    return replace(twin, factor=np.vstack([twin.factor, root * np.eye(len(twin.cost))]))


def with_split_variables(twin, rng):
    """The twin with each free variable written as the difference of two that are not negative."""
    t, free = twin, np.isinf(twin.lower) & np.isinf(twin.upper)
    doubled = {
        name: np.concatenate([getattr(t, name), -getattr(t, name)[..., free]], axis=-1)
        for name in ("cost", "factor", "matrix")
    }
    lower = np.append(np.where(free, 0.0, t.lower), np.zeros(free.sum()))
    home, upper = np.append(t.home, t.home[free]), np.append(t.upper, t.upper[free])
    return replace(t, home=home, lower=lower, upper=upper, **doubled)


VARIANTS = {"residues": with_residues, "split": with_split_variables}
# These could close a ray or open a point far out, so they are for twins with an optimum.
VARIANTS_OF_OPTIMAL = {
    "entries": with_tiny_entries,
    "bounds": with_epsilon_bounds,
    "curvature": with_faint_curvature,
}


def _linear(cost, bounds, matrix, lower, upper):
    rows = [(matrix, lower, upper)] if len(matrix) else None
    return optimize.milp(cost, bounds=bounds, constraints=rows, options={"presolve": False})


def reference(twin):
    """The verdict and the optimum: by HiGHS, and by Clarabel for a QP that has one."""
    t, flat = twin, np.zeros(len(twin.factor))
    if not _linear(0 * t.cost, (t.lower, t.upper), t.matrix, t.row_lower, t.row_upper).success:
        return "infeasible", None
    box, cone = (
        [np.where(np.isfinite(side), 0.0, far * np.sign(side)) for side in sides]
        for sides, far in (((t.lower, t.upper), 1.0), ((t.row_lower, t.row_upper), 1e30))
    )
    rows = np.vstack([t.matrix, t.factor]), np.append(cone[0], flat), np.append(cone[1], flat)
    if _linear(t.cost, box, *rows).fun < -1e-9:
        return "unbounded", None
    if not len(t.factor):
        return "optimal", _linear(
            t.cost, (t.lower, t.upper), t.matrix, t.row_lower, t.row_upper
        ).fun
    rows = np.vstack([t.matrix, np.eye(len(t.cost))])
    lower, upper = np.append(t.row_lower, t.lower), np.append(t.row_upper, t.upper)
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(t.factor.T @ t.factor)),
        t.cost,
        sparse.csc_matrix(np.vstack([rows[equal], rows[above], -rows[below]])),
        np.concatenate([upper[equal], upper[above], -lower[below]]),
        [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
        ],
        settings,
    ).solve()
    assert "Solved" in str(found.status), found.status
    return "optimal", found.obj_val


def _finite(bound, far=None):
    return float(bound) if np.isfinite(bound) else far and float(np.copysign(far, bound))


def build(twin, rng, far=None):
    """The twin in random units, its variables, their units, and the objective's factor.

    `far` stands in for the missing bounds of variables and rows, as users write 1e8 for infinity.
    """
    t, m = twin, pyo.ConcreteModel()
    unit, row_unit, (worth,) = (
        10 ** rng.uniform(-4, 5, n) for n in (len(t.cost), len(t.matrix), 1)
    )
    m.part = pyo.Block(range(t.home.max() + 1))
    blocks, x = [*m.part.values(), m], []
    for j, home in enumerate(t.home):
        x.append(
            pyo.Var(bounds=(_finite(t.lower[j] / unit[j], far), _finite(t.upper[j] / unit[j], far)))
        )
        blocks[home].add_component(f"x{j}", x[-1])
        if t.lower[j] == t.upper[j] and rng.random() < 0.5:
            x[-1].fix(x[-1].lb)

    def body(row):
        return sum(a * variable for a, variable in zip((row * unit).tolist(), x, strict=True) if a)

    matrix = t.matrix * row_unit[:, None]
    lower, upper = t.row_lower * row_unit, t.row_upper * row_unit
    is_lazy = (rng.random(len(matrix)) < rng.choice([0.0, 0.5])) & (lower < upper)
    for i in np.flatnonzero(~is_lazy):
        row = (_finite(lower[i], far), body(matrix[i]), _finite(upper[i], far))
        blocks[t.row_home[i]].add_component(f"row{i}", pyo.Constraint(expr=row))
    for home in np.unique(t.row_home[is_lazy]):
        rows = is_lazy & (t.row_home == home)
        used = np.flatnonzero(matrix[rows].any(axis=0))
        entries = (matrix * unit)[np.ix_(rows, used)]
        family = dopf.MatrixFamily([x[j] for j in used], entries, lower[rows], upper[rows])
        blocks[home].cuts = dopf.LazyConstraint(family)
    worth *= rng.choice([1, -1])
    cost = body(t.cost) + sum(body(row) ** 2 / 2 for row in t.factor)
    m.cost = pyo.Objective(
        expr=float(worth) * cost, sense=pyo.minimize if worth > 0 else pyo.maximize
    )
    return m, x, unit, worth


def trial(seed, driver, far=None, variant=None):
    """The true verdict, the driver's ending, and what is wrong with its answer, if anything."""
    rng = np.random.default_rng(seed)
    twin = draw_chain(rng) if variant == "chain" else draw_twin(rng)
    twin = with_balances(twin, rng) if variant == "residues" else twin
    verdict, optimum = reference(twin)
    if variant in VARIANTS or (variant in VARIANTS_OF_OPTIMAL and verdict == "optimal"):
        twin = (VARIANTS | VARIANTS_OF_OPTIMAL)[variant](twin, rng)
    m, variables, unit, worth = build(twin, rng, None if verdict == "unbounded" else far)
    name, own = DRIVERS[driver]
    results = pyo.SolverFactory(name).solve(m, **own)
    ending = str(results.solver.termination_condition)
    if ending not in VERDICTS:
        return verdict, ending, ""
    if ending != verdict:
        return verdict, ending, f"{ending}, but it is {verdict}"
    if verdict != "optimal":
        return verdict, ending, ""
    # A variable that nothing uses gets no value.
    x = np.array([v.value for v in variables], dtype=float) * unit
    x = np.where(np.isnan(x), np.clip(0.0, twin.lower, twin.upper), x)
    # ADMM is asked for three digits, the others for six.
    tol = (
        1e-3
        if driver in ("step=admm", "step=metric") or "Newton to ADMM" in results.outcome.fallbacks
        else 1e-6
    )
    values, sizes = twin.matrix @ x, 1 + np.abs(twin.matrix) @ np.abs(x)
    out = np.maximum(twin.row_lower - values, values - twin.row_upper) / sizes
    size, bound = max(abs(optimum), 1.0), results.outcome.bound / worth
    for flaw, amount in (
        ("the cost of the point", abs(twin.objective(x) - optimum) / size / 10),
        ("the reported cost", abs(results.outcome.objective / worth - optimum) / size),
        ("the bound", (bound - optimum) / size),
        ("a row", out.max(initial=0.0) / 10),
    ):
        if not amount <= tol:
            return verdict, ending, f"{flaw} is out by {amount:.1e}"
    return verdict, ending, ""
