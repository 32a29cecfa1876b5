"""Import paths of earlier releases, each an alias of the module that now has its names."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = __name__.partition(".")[0]
# The old folder, the new one, and the modules that went from one to the other.
_MOVES = (
    ("algorithms", "algorithms.admm", "anderson link_balance penalty splitting"),
    ("algorithms", "algorithms.interior", "newton"),
    ("algorithms", "algorithms.central", "lazy lazy_integer"),
    ("algorithms", "algorithms.integer", "release_and_fix"),
    ("algorithms", "algorithms.nonconvex", "drohs star star_newton star_node"),
    ("algorithms", "algorithms.problem", "agent lazy_rows structure"),
    ("algorithms", "algorithms.run", "checkpoint monitor mpi"),
    ("algorithms", "solvers.native", "compiled"),
    ("grid", "grid.ac", "admittance linear_limits linearisation nodal_variables"),
    ("grid", "grid.ac", "operating_point power_flow"),
    ("grid", "grid.areas", "boundary metis min_boundary partitions spectral split_files"),
    ("grid", "grid.dc", "kron outages shift_factors"),
    ("grid", "grid.writers", "egret_writer matpower_writer"),
    ("solvers", "solvers.backends", "clarabel daqp gurobi highs ipopt scip shor"),
    ("solvers", "solvers.native", "local presolve"),
)
_RENAMED = {
    "algorithms.damped_anderson": "algorithms.admm.anderson",
    "models.component_arrays": "models.forms.components.arrays",
    "models.injections": "models.forms.components.injections",
    "models.lopf_limits": "models.forms.linearised.limits",
    "models.lopf_state": "models.forms.linearised.state",
    "models.supply": "models.problems.dispatch",
}
MOVED = {
    f"{_PACKAGE}.{old}.{name}": f"{_PACKAGE}.{new}.{name}"
    for old, new, names in _MOVES
    for name in names.split()
} | {f"{_PACKAGE}.{old}": f"{_PACKAGE}.{new}" for old, new in _RENAMED.items()}


class MovedModules:
    """The finder and loader of the old paths."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
