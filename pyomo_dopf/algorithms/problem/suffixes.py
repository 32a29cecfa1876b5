"""The suffixes in which a Pyomo model takes in duals and reduced costs."""

from typing import Any

from pyomo.core import Suffix

from pyomo_dopf.algorithms.problem.ownership import lies_in


def imported_suffix(block: Any, name: str) -> Any:
    """The model's suffix of that name, if it has one that takes values in."""
    suffix = block.model().component(name)
    return suffix if isinstance(suffix, Suffix) and suffix.import_enabled() else None


def forget_duals(block: Any) -> None:
    """Remove the duals and reduced costs of all that lies in a block."""
    for suffix in (imported_suffix(block, name) for name in ("dual", "rc")):
        if suffix is not None and block is block.model():
            suffix.clear_all_values()
        elif suffix is not None:
            for component in [each for each in suffix if lies_in(each, block)]:
                del suffix[component]
