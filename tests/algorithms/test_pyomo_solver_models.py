"""The models with which Pyomo tests its own solver interfaces, beside Gurobi's answers."""

import pyomo.environ as pyo
import pytest
from pyomo.solvers.tests.models.base import all_models

from pyomo_dopf.base.errors import InputError

REFUSED = {"SOS1_simple": "SOS", "SOS2_simple": "SOS", "MIQCP_simple": "must be linear"}
NAMES = sorted(name for name in all_models() if "kernel" not in name and name not in REFUSED)
each_driver = pytest.mark.parametrize("driver", ["dopf.lazy", "dopf.admm"])


def solved(name, solver, **options):
    """The ending, and each value, dual and reduced cost."""
    case = all_models(name)()
    case.generate_model([] if name.startswith("MI") else ["dual", "rc"])
    case.warmstart_model()
    results = pyo.SolverFactory(solver).solve(case.model, **options)
    numbers = {v.name: v.value for v in case.model.component_data_objects(pyo.Var)}
    for suffix in case.model.component_objects(pyo.Suffix):
        numbers |= {f"{suffix.name} of {key.name}": x for key, x in suffix.items()}
    return results.solver.termination_condition, numbers


@each_driver
@pytest.mark.parametrize("name", NAMES)
def test_the_ending_values_and_suffixes_are_gurobis(name, driver):
    expected, theirs = solved(name, "gurobi_direct")
    ending, ours = solved(name, driver, max_iterations=200)
    if (name, driver) == ("MILP_infeasible1", "dopf.admm"):
        # Its relaxation is feasible, and agents cannot search the integers together.
        expected = "maxIterations"
    assert ending == expected
    if ending == "optimal":
        assert {key: ours[key] for key in theirs} == pytest.approx(theirs, abs=1e-3)


@each_driver
@pytest.mark.parametrize(("name", "reason"), REFUSED.items())
def test_the_others_are_refused(name, reason, driver):
    with pytest.raises(InputError, match=reason):
        solved(name, driver)
