"""ADMM on a model that is no power system: three clinics fit one non-negative regression.

Each clinic's block holds its own records and its own copy of the coefficients. Only the copies
are linked.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import nnls

import pyomo_dopf  # noqa: F401  (registers dopf.admm)

rng = np.random.default_rng(0)
records = rng.normal(size=(3, 20, 4))
outcomes = records @ [1.0, -0.5, 2.0, 0.3] + 0.1 * rng.normal(size=(3, 20))
clinics, features = range(3), range(4)

m = pyo.ConcreteModel()
m.clinic = pyo.Block(clinics)
for k, clinic in m.clinic.items():
    clinic.beta = pyo.Var(features, bounds=(0, None))
    fitted = [sum(row[j] * clinic.beta[j] for j in features) for row in records[k]]
    clinic.loss = pyo.Objective(
        expr=sum((f - y) ** 2 for f, y in zip(fitted, outcomes[k], strict=True))
    )
m.agree = pyo.Constraint(
    clinics[1:], features, rule=lambda m, k, j: m.clinic[k].beta[j] == m.clinic[0].beta[j]
)

results = pyo.SolverFactory("dopf.admm").solve(m, step="admm")
pyo.assert_optimal_termination(results)
beta = np.array([m.clinic[0].beta[j].value for j in features])
print(f"{beta.round(3)} after {results.solver.iterations} iterations")
assert np.allclose(beta, nnls(records.reshape(-1, 4), outcomes.ravel())[0], atol=5e-3)
