"""Problems from Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes".

Each gives its cost and its constraints of x[1], x[2], ..., with its start, bounds and optimum.
"""

import pyomo.environ as pyo
from pyomo.environ import cos, exp, log, sin

FREE = (None, None)
PROBLEMS = {
    1: (
        lambda x: [100 * (x[2] - x[1] ** 2) ** 2 + (1 - x[1]) ** 2],
        (-2, 1),
        [FREE, (-1.5, None)],
        0,
    ),
    5: (
        lambda x: [sin(x[1] + x[2]) + (x[1] - x[2]) ** 2 - 1.5 * x[1] + 2.5 * x[2] + 1],
        (0, 0),
        [(-1.5, 4), (-3, 3)],
        -1.9132230,
    ),
    6: (lambda x: [(1 - x[1]) ** 2, 10 * (x[2] - x[1] ** 2) == 0], (-1.2, 1), FREE, 0),
    7: (
        lambda x: [log(1 + x[1] ** 2) - x[2], (1 + x[1] ** 2) ** 2 + x[2] ** 2 == 4],
        (2, 2),
        FREE,
        -1.7320508,
    ),
    9: (
        lambda x: [sin(0.2617993878 * x[1]) * cos(0.1963495408 * x[2]), 4 * x[1] == 3 * x[2]],
        (0, 0),
        FREE,
        -0.5,
    ),
    10: (
        lambda x: [x[1] - x[2], 3 * x[1] ** 2 - 2 * x[1] * x[2] + x[2] ** 2 <= 1],
        (-10, 10),
        FREE,
        -1,
    ),
    18: (
        lambda x: [x[1] ** 2 / 100 + x[2] ** 2, x[1] * x[2] >= 25, x[1] ** 2 + x[2] ** 2 >= 25],
        (2, 2),
        [(2, 50), (0, 50)],
        5,
    ),
    27: (
        lambda x: [(x[1] - 1) ** 2 / 100 + (x[2] - x[1] ** 2) ** 2, x[1] + x[3] ** 2 == -1],
        (2, 2, 2),
        FREE,
        0.04,
    ),
    29: (
        lambda x: [-x[1] * x[2] * x[3], x[1] ** 2 + 2 * x[2] ** 2 + 4 * x[3] ** 2 <= 48],
        (1, 1, 1),
        FREE,
        -22.627417,
    ),
    34: (
        lambda x: [-x[1], x[2] >= exp(x[1]), x[3] >= exp(x[2])],
        (0, 1.05, 2.9),
        [(0, 100), (0, 100), (0, 10)],
        -0.8340324,
    ),
    37: (
        lambda x: [-x[1] * x[2] * x[3], (0, x[1] + 2 * x[2] + 2 * x[3], 72)],
        (10, 10, 10),
        (0, 42),
        -3456,
    ),
    39: (
        lambda x: [-x[1], x[2] - x[1] ** 3 - x[3] ** 2 == 0, x[1] ** 2 - x[2] - x[4] ** 2 == 0],
        (2, 2, 2, 2),
        FREE,
        -1,
    ),
    40: (
        lambda x: [
            -pyo.prod(x.values()),
            x[1] ** 3 + x[2] ** 2 == 1,
            x[1] ** 2 * x[4] == x[3],
            x[4] ** 2 == x[2],
        ],
        (0.8,) * 4,
        FREE,
        -0.25,
    ),
    64: (
        lambda x: [
            5 * x[1] + 50000 / x[1] + 20 * x[2] + 72000 / x[2] + 10 * x[3] + 144000 / x[3],
            4 / x[1] + 32 / x[2] + 120 / x[3] <= 1,
        ],
        (1, 1, 1),
        (1e-5, None),
        6299.842428,
    ),
    71: (
        lambda x: [
            x[1] * x[4] * (x[1] + x[2] + x[3]) + x[3],
            pyo.prod(x.values()) >= 25,
            sum(v**2 for v in x.values()) == 40,
        ],
        (1, 5, 5, 1),
        (1, 5),
        17.0140173,
    ),
    106: (
        lambda x: [
            x[1] + x[2] + x[3],
            x[4] + x[6] <= 400,
            x[5] + x[7] - x[4] <= 400,
            x[8] - x[5] <= 100,
            x[1] * x[6] - 833.33252 * x[4] - 100 * x[1] >= -83333.333,
            x[2] * x[7] - 1250 * x[5] - x[2] * x[4] + 1250 * x[4] >= 0,
            x[3] * x[8] - x[3] * x[5] + 2500 * x[5] >= 1250000,
        ],
        (5000, 5000, 5000, 200, 350, 150, 225, 425),
        [(100, 10000), (1000, 10000), (1000, 10000), *[(10, 1000)] * 5],
        7049.248,  # Below the book's 7049.33, as later solvers have found.
    ),
    110: (
        lambda x: [
            sum(log(v - 2) ** 2 + log(10 - v) ** 2 for v in x.values())
            - pyo.prod(x.values()) ** 0.2
        ],
        (9,) * 10,
        (2.001, 9.999),
        -45.7784697,
    ),
}


def state(block, number, weight=1.0):
    """Put a problem on a block, with its cost times a weight. Returns its optimum."""
    statement, start, bounds, optimum = PROBLEMS[number]
    block.x = pyo.Var(range(1, len(start) + 1), initialize=dict(enumerate(start, 1)))
    for k, variable in enumerate(block.x.values()):
        variable.bounds = bounds[k] if isinstance(bounds, list) else bounds
    cost, *rows = statement(block.x)
    block.cost, block.rows = pyo.Objective(expr=weight * cost), pyo.ConstraintList()
    for row in rows:
        block.rows.add(row)
    return weight * optimum
