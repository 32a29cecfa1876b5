"""`SolverFactory("dopf.lazy")` and `SolverFactory("dopf.admm")`.

This module is imported in the middle of Pyomo's own import, so it defers everything else.
"""

from typing import Any, Self

from pyomo.opt.base.solvers import SolverFactory


class _Driver:
    """Pyomo's solver protocol. Options go to the factory, to `options` or to `solve`."""

    name = ""

    def __init__(self, **options: Any) -> None:
        self.options = {**options.pop("options", {}), **options}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        """Always: the default back ends come with the package."""
        return True

    def license_is_valid(self) -> bool:
        """Always: the default back ends need no licence."""
        return True

    def warm_start_capable(self) -> bool:
        """Pass an earlier solve's results as `warm_start`."""
        return True

    def version(self) -> tuple[int, ...]:
        """The package's version."""
        from pyomo_dopf import __version__

        return tuple(map(int, __version__.split(".")))

    def solve(self, model: Any, **options: Any) -> Any:
        """Solve the model, load its values and duals, and return Pyomo's SolverResults."""
        from pyomo_dopf.algorithms.pyomo_results import solve_for_pyomo

        given = {**self.options, **options.pop("options", {}), **options}
        return solve_for_pyomo(self.name, model, given)


@SolverFactory.register("dopf.lazy", doc="Central solve that adds lazy rows as they are violated")
class LazyDriver(_Driver):
    """The lazy-constraint driver."""

    name = "dopf.lazy"


@SolverFactory.register("dopf.admm", doc="Distributed solve of blocks with linear links")
class AdmmDriver(_Driver):
    """The distributed driver."""

    name = "dopf.admm"
