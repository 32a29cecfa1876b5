"""`SolverFactory("dopf.lazy")` and `SolverFactory("dopf.admm")`.

This module is imported in the middle of Pyomo's own import, so it defers everything else.
"""

from typing import Any

from pyomo.opt.base.solvers import OptSolver, SolverFactory


class _Driver(OptSolver):
    """Pyomo's solver protocol. Options go to the factory, to `options` or to `solve`."""

    name = ""

    def __init__(self, **options: Any) -> None:
        super().__init__(type=self.name)
        # Pyomo's factory would turn an error here into a warning, so checks wait for `solve`.
        nested = options.pop("options", None)
        self.set_options(nested if isinstance(nested, str) else dict(nested or {}))
        self.set_options(options)

    def warm_start_capable(self) -> bool:
        """Always: `warmstart=True` is taken, as are an earlier solve's results as `warm_start`."""
        return True

    def version(self) -> tuple[int, ...]:
        """The package's version."""
        from importlib.metadata import version

        return tuple(int(part) for part in version("pyomo-dopf").split(".") if part.isdigit())

    def solve(self, model: Any, **options: Any) -> Any:
        """Solve the model, load its values and duals, and return Pyomo's SolverResults."""
        from pyomo_dopf.algorithms.run.pyomo_arguments import Arguments
        from pyomo_dopf.algorithms.run.pyomo_results import solve_for_pyomo

        nested = options.pop("options", None), options.pop("options_string", None)
        arguments = Arguments.of(self.name, [self.options, *nested, options])
        return solve_for_pyomo(self.name, model, arguments)


@SolverFactory.register("dopf.lazy", doc="Central solve that adds lazy rows as they are violated")
class LazyDriver(_Driver):
    """The lazy-constraint driver."""

    name = "dopf.lazy"


@SolverFactory.register("dopf.admm", doc="Distributed solve of blocks with linear links")
class AdmmDriver(_Driver):
    """The distributed driver."""

    name = "dopf.admm"
