"""Distributed and lazy-constraint optimal power flow for Pyomo."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from pyomo_dopf.base.import_hook import after_import
from pyomo_dopf.base.moved_modules import MovedModules

if TYPE_CHECKING:
    from pyomo_dopf.algorithms.admm.anderson import Anderson
    from pyomo_dopf.algorithms.admm.penalty import FixedPenalty, ResidualBalancing
    from pyomo_dopf.algorithms.admm.splitting import Acceleration, PenaltyRule
    from pyomo_dopf.algorithms.problem.lazy_rows import (
        Family,
        LazyConstraint,
        MatrixFamily,
        write_all_rows,
    )
    from pyomo_dopf.base.errors import InputError
    from pyomo_dopf.base.progress import Progress
    from pyomo_dopf.base.status import Status
    from pyomo_dopf.grid.areas.partitions import Partition, partition
    from pyomo_dopf.grid.areas.split_files import split
    from pyomo_dopf.grid.network import Network
    from pyomo_dopf.grid.readers import read
    from pyomo_dopf.methods.commitment import commit
    from pyomo_dopf.methods.compare import compare
    from pyomo_dopf.methods.entry import solve
    from pyomo_dopf.methods.sweep import sweep
    from pyomo_dopf.models.handles import flow, inject
    from pyomo_dopf.results.ac_error import ac_error
    from pyomo_dopf.results.comparison import Comparison
    from pyomo_dopf.results.loading import load_result
    from pyomo_dopf.results.result import Result

__version__ = "0.1.0"
__all__ = [
    "Acceleration",
    "Anderson",
    "Comparison",
    "Family",
    "FixedPenalty",
    "InputError",
    "LazyConstraint",
    "MatrixFamily",
    "Network",
    "Partition",
    "PenaltyRule",
    "Progress",
    "ResidualBalancing",
    "Result",
    "Status",
    "ac_error",
    "commit",
    "compare",
    "flow",
    "inject",
    "load_result",
    "partition",
    "read",
    "solve",
    "split",
    "sweep",
    "write_all_rows",
]

# Each name is imported on first use, so that importing the package costs nothing.
_HOMES = {
    "algorithms.admm.anderson": ("Anderson",),
    "algorithms.problem.lazy_rows": ("Family", "LazyConstraint", "MatrixFamily", "write_all_rows"),
    "algorithms.admm.penalty": ("FixedPenalty", "ResidualBalancing"),
    "algorithms.admm.splitting": ("Acceleration", "PenaltyRule"),
    "base.errors": ("InputError",),
    "base.progress": ("Progress",),
    "base.status": ("Status",),
    "grid.network": ("Network",),
    "grid.areas.partitions": ("Partition", "partition"),
    "grid.readers": ("read",),
    "grid.areas.split_files": ("split",),
    "methods.commitment": ("commit",),
    "methods.compare": ("compare",),
    "methods.entry": ("solve",),
    "methods.sweep": ("sweep",),
    "models.handles": ("flow", "inject"),
    "results.ac_error": ("ac_error",),
    "results.comparison": ("Comparison",),
    "results.loading": ("load_result",),
    "results.result": ("Result",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


sys.meta_path.append(MovedModules())
after_import("pyomo.opt", lambda: importlib.import_module(f"{__name__}.algorithms.run.plugins"))
