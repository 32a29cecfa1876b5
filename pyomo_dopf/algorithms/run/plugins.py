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

    def set_options(self, text: str) -> None:
        """Take `name=value` words, which is how Pyomo's factory passes `solver=` on."""
        self.options.update(word.partition("=")[::2] for word in text.split())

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
        from importlib.metadata import version

        return tuple(int(part) for part in version("pyomo-dopf").split(".") if part.isdigit())

    def solve(self, model: Any, **options: Any) -> Any:
        """Solve the model, load its values and duals, and return Pyomo's SolverResults."""
        from pyomo_dopf.algorithms.run.pyomo_results import solve_for_pyomo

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
