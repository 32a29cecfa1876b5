"""The loop's view of the problem: who finds lazy rows, and who gives the verdict."""

from collections.abc import Iterable

from pyomo_dopf.algorithms.run.coordinator import Multipliers
from pyomo_dopf.algorithms.run.monitor import Monitor
from pyomo_dopf.base.progress import Outcome, State


class Referee:
    """Takes the coordinator's word. For methods that have no Structure, and verify afterwards."""

    def add_violated(self, tol: float | None) -> tuple[int, float]:
        """Take in lazy rows that are out by `tol`; return their number and worst violation."""
        return 0, 0.0

    def add_overlooked(self) -> tuple[int, float]:
        """As `add_violated`, for rows in units so small that no `tol` would find them."""
        return 0, 0.0

    def saved_rows(self) -> State:
        """The lazy rows that are held."""
        return {}

    def accepts(self, roughly: bool) -> bool:
        """Whether the point is the answer."""
        return True

    def refute(self, guesses: Iterable[Multipliers], monitor: Monitor) -> Outcome | None:
        """The outcome `infeasible`, if one of these sets of weights proves it."""
        return None

    def described(self, outcome: Outcome) -> Outcome:
        """The outcome, with what is known of its point."""
        return outcome

    def doubted(self, outcome: Outcome) -> Outcome:
        """The outcome of a coordinator that gave up, less any claim that it has not proved."""
        return outcome
