"""A model that is solved again: warm if only bounds moved, and never with a stale answer."""

import json
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_dopf as dopf
from pyomo_dopf.algorithms.central.lazy import solve_lazily
from pyomo_dopf.algorithms.problem.kept import Kept
from pyomo_dopf.algorithms.run.apart import solve_apart
from pyomo_dopf.algorithms.run.options import Options
from pyomo_dopf.base.errors import InputError
from pyomo_dopf.base.status import Status
from tests import mpi

DRIVERS = {
    "lazy": solve_lazily,
    "newton": lambda m, **keep: solve_apart(m, **keep)[0],
    "admm": lambda m, **keep: solve_apart(m, options=Options("admm", tol=1e-6), **keep)[0],
}
PARAMS = {"demand": 6, "side": 1, "cap": 4, "room": 3, "root": 9, "slope": 1, "price": 2, "tilt": 1}


class Shifted(dopf.MatrixFamily):
    """Its offsets follow the Param `room`, and one coefficient the Param `tilt`."""

    def __init__(self, m, variables):
        super().__init__(variables, [[1.0, -1.0], [1.0, 1.0]], upper=[0.0, 2.0])
        self.room, self.tilt = m.room, m.tilt

    def refresh(self):
        self.offset, self.matrix[1, 0] = -self.room.value, self.tilt.value

    def values(self, x):
        return super().values(x) + self.offset

    def rows(self, keys):
        return self.matrix[keys], np.full(len(keys), self.offset, dtype=float)


class Steady(Shifted):
    """Only its offsets move, and it says so."""

    def refresh(self):
        self.offset = -self.room.value

    def offsets(self, keys):
        return self.rows(keys)[1]


def plant():
    m = pyo.ConcreteModel()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for name, number in PARAMS.items():
        m.add_component(name, pyo.Param(mutable=True, initialize=number))
    m.a, m.b, m.off = pyo.Block(), pyo.Block(), pyo.Block()
    m.off.deactivate()
    m.off.fee = pyo.Expression(expr=1.0)
    m.off.held = pyo.Var(initialize=0.5)
    m.off.held.fix()
    a, b = m.a, m.b
    a.x, a.y = pyo.Var(bounds=(0, 2 * m.cap)), pyo.Var(bounds=(0, 5))
    b.x, b.y = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(-9, 40))
    a.use = pyo.Expression(expr=a.x + m.slope * (a.y - m.side) / 2)
    a.top = pyo.Constraint(expr=a.use <= pyo.sqrt(m.root) * m.cap / 3 - m.off.held)
    b.band = pyo.Constraint(expr=(-m.side, b.x - b.y + 2 * m.side, 5 + m.side * m.off.held))
    m.meet = pyo.Constraint(expr=a.x + a.y + b.x + b.y - m.side == m.demand)
    a.lazy = dopf.LazyConstraint(Shifted(m, [a.x, a.y]))
    m.lazy = dopf.LazyConstraint(Shifted(m, [a.x, b.x]))
    b.lazy = dopf.LazyConstraint(Steady(m, [b.x, b.y]))
    m.cost = pyo.Objective(expr=a.x + m.price * a.y + 1.5 * b.x + 4 * b.y + m.off.fee)
    return m


def flip(part):
    part.deactivate() if part.active else part.activate()


def add_row(m, v):
    m.del_component("extra")
    m.extra = pyo.Constraint(expr=m.a.y + m.b.y >= v)


def swap_variable(m, v):
    m.lazy.family.variables[1] = m.b.y if v > 2 else m.b.x


MOVES = {
    **{n: lambda m, v, n=n: m.component(n).set_value(v) for n in list(PARAMS)[:5]},
    "bound": lambda m, v: m.b.x.setub(v),
    "bound by a Param": lambda m, v: m.a.y.setub(v * m.side),
    "no bound": lambda m, v: m.a.y.setub(None),
    "lazy bound": lambda m, v: m.lazy.family.upper.fill(v - 1),
}
CHANGES = {
    **{n: lambda m, v, n=n: m.component(n).set_value(v) for n in list(PARAMS)[5:]},
    "new row": add_row,
    "edited row": lambda m, v: m.b.band.set_value(m.b.x - m.b.y <= v),
    "row off": lambda m, v: flip(m.a.top),
    "named": lambda m, v: m.a.use.set_value(v * m.a.x + m.side),
    "named elsewhere": lambda m, v: m.off.fee.set_value(v * m.a.x),
    "cost": lambda m, v: m.cost.set_value(m.a.x**2 + v * m.b.y + m.b.x),
    "sense": lambda m, v: m.cost.set_sense(-m.cost.sense),
    "fix": lambda m, v: m.b.x.unfix() if m.b.x.fixed else m.b.x.fix(v),
    "fixed value": lambda m, v: m.off.held.set_value(v),
    "domain": lambda m, v: setattr(m.b.y, "domain", pyo.NonNegativeReals),
    "lazy row off": lambda m, v: flip(m.lazy[1]),
    "lazy row edited": lambda m, v: m.a.lazy[0].set_value(m.a.x <= v),
    "family off": lambda m, v: flip(m.lazy),
    "family's variables": swap_variable,
}
EDITS = MOVES | CHANGES


def assert_as_cold(m, driver):
    cold, warm = solve_lazily(m.clone()), DRIVERS[driver](m, keep=True)
    assert warm.status is cold.status
    if cold.status is Status.SOLVED:
        assert warm.objective == pytest.approx(cold.objective, rel=1e-5, abs=1e-5)
        assert pyo.value(m.cost) == pytest.approx(warm.objective)


@pytest.mark.parametrize("driver", ["lazy", "newton"])
def test_only_moved_bounds_keep_the_compiled_model(driver):
    for name, edit in EDITS.items():
        m = plant()
        DRIVERS[driver](m, keep=True)
        kept = Kept.on(m)
        edit(m, 2.5)
        assert_as_cold(m, driver)
        assert (Kept.on(m) is kept) == (name in MOVES), name


sizes = st.sampled_from([0.0, 1e-3, 0.5, 1.0, 2.0, 3.5, 7.0, 1e3])
names = st.sampled_from(list(MOVES)) | st.sampled_from(list(EDITS))
rounds = st.lists(st.lists(st.tuples(names, sizes), max_size=2), min_size=2, max_size=5)


@pytest.mark.parametrize("driver", ["lazy", "newton"])
@settings(max_examples=15, deadline=None, derandomize=True)
@given(rounds=rounds)
def test_no_edits_leave_a_stale_answer(driver, rounds):
    m = plant()
    for edits in [[], *rounds]:
        for name, size in edits:
            EDITS[name](m, size)
        assert_as_cold(m, driver)


def test_admm_goes_on_from_its_iterate():
    m = plant()
    first = DRIVERS["admm"](m, keep=True)
    assert DRIVERS["admm"](m, keep=True).iterations < first.iterations / 2
    m.demand = 6.5
    assert_as_cold(m, "admm")


def test_copies_drop_it_and_other_options_do_not_use_it():
    m = plant()
    solve_lazily(m, keep=True)
    kept = Kept.on(m)
    assert Kept.on(m.clone()) is None and Kept.on(pickle.loads(pickle.dumps(m))) is None
    solve_lazily(m, options=Options(solver="clarabel"), keep=True)
    assert Kept.on(m) not in (kept, None)


def test_a_param_of_another_model_is_followed():
    m, other = plant(), plant()
    m.extra = pyo.Constraint(expr=m.b.y >= other.side)
    for other.side in (2, 3, 3.5):
        solve_lazily(m, keep=True)
        assert m.b.y.value == pytest.approx(other.side.value)


def test_a_long_sum_of_params_moves():
    m = plant()
    m.parts = pyo.Param(range(2000), mutable=True, initialize=1e-3)
    m.extra = pyo.Constraint(expr=m.b.y >= sum(m.parts.values()))
    solve_lazily(m, keep=True)
    kept, m.parts[7] = Kept.on(m), 1.001
    solve_lazily(m, keep=True)
    assert Kept.on(m) is kept and m.b.y.value == pytest.approx(3)


def test_a_bad_value_is_refused_as_in_a_first_solve():
    m = plant()
    solve_lazily(m, keep=True)
    m.demand = float("nan")
    with pytest.raises(InputError, match="meet"):
        solve_lazily(m, keep=True)


SCRIPT = """
import json
import pyomo.environ as pyo
from mpi4py import MPI
from pyomo_dopf.algorithms.problem.kept import Kept
from pyomo_dopf.algorithms.run.apart import solve_apart
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.algorithms.run.mpi import communicator

rank, m, seen = MPI.COMM_WORLD.rank, pyo.ConcreteModel(), []
m.need, m.price = (pyo.Param(mutable=True, initialize=1) for _ in range(2))
own = pyo.Block(concrete=True)
m.add_component(f"own{rank}", own)
own.x = pyo.Var(bounds=(0, 9))
own.cost = pyo.Objective(expr=m.price * own.x**2)
m.meet = pyo.Constraint(expr=own.x - m.need == 0)
for param in (m.need, m.need, m.price, m.need):
    if rank:
        param.value += 1
    kept = Kept.on(m)
    outcome, _ = solve_apart(m, Monitor(comm=communicator(MPI.COMM_WORLD)), keep=True)
    seen.append([outcome.objective, Kept.on(m) is kept])
if not rank:
    print(json.dumps(seen))
"""


def test_ranks_decide_alike():
    printed = mpi.printed(SCRIPT)
    costs, warm = zip(*json.loads(printed), strict=True)
    assert costs == pytest.approx([9 / 2, 16 / 2, 16 * 2 / 3, 25 * 2 / 3])
    assert warm == (False, True, False, True)
