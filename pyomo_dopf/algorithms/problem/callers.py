"""Tells who is asking a LazyConstraint for its rows.

Pyomo has no hook that runs before a model is written, solved or transformed, and all of those list
a constraint's rows by the same methods as a user's loop. Only the call stack tells them apart.
"""

import sys
from collections.abc import Iterator

# These only pass a request on.
_BETWEEN = (
    __name__,
    f"{__package__}.lazy_rows",
    "pyomo.core.base.indexed_component",
    "pyomo.core.base.indexed_component_slice",
    "pyomo.core.base.reference",
)
_WALK = "pyomo.core.base.block"
# These show or count what is there, and solve nothing.
_REPORTS = (
    ("pyomo.core.base.component", "_pprint_base_impl"),
    ("pyomo.core.base.PyomoModel", "compute_statistics"),
    ("pyomo.core.base.PyomoModel", "store_to"),
)


def _callers() -> Iterator[tuple[int, str, str]]:
    """The depth, module and function of each caller that is no go-between, the nearest first."""
    frame, depth = sys._getframe(1).f_back, 1
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module not in _BETWEEN:
            yield depth, module, frame.f_code.co_name
        frame, depth = frame.f_back, depth + 1


def caller_needs_all_rows() -> bool:
    """Whether the caller is Pyomo, or walks a model's constraints as any solver interface does."""
    walking = False
    for _, module, function in _callers():
        if module != _WALK:
            return (walking or module.startswith("pyomo.")) and (module, function) not in _REPORTS
        walking = True
    return walking


def users_stack_level() -> int | None:
    """The `stacklevel` of a warning to the caller; None if that is Pyomo."""
    for depth, module, _ in _callers():
        return None if module.startswith("pyomo.") else depth
    return None
