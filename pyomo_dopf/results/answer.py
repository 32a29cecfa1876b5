"""What a method hands back, before it is timed and named."""

from dataclasses import dataclass, field, replace
from typing import Any

from pyomo_dopf.base.progress import Outcome
from pyomo_dopf.base.status import Status
from pyomo_dopf.grid.network import Network
from pyomo_dopf.results.tables import Tables
from pyomo_dopf.results.violation import Violation


@dataclass(frozen=True, eq=False)
class Answer:
    """A driver's outcome, with the verification and the tables of its point if it has one.

    `tolerance` is the largest violation that may be called solved. `details` holds the method's
    own figures as plain JSON values. `cost` is recomputed from the dispatch, and the driver's may
    differ from it by `tolerance` of its `cost_size`. `flaw` is any other reason for doubt.
    `network` is the one that was verified, if the solve of a model may have changed it.
    """

    outcome: Outcome
    violation: Violation | None = None
    tolerance: float = 0.0
    tables: Tables = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    cost: float | None = None
    cost_size: float = 0.0
    flaw: str = ""
    network: Network | None = None

    @classmethod
    def infeasible(cls, message: str) -> "Answer":
        """The answer for a case that is seen to be infeasible before any solve."""
        return cls(Outcome(Status.INFEASIBLE, message))

    def verdict(self) -> Outcome:
        """The outcome, demoted to `failed` if it claims a solution that verification refutes."""
        if self.outcome.status is not Status.SOLVED:
            return self.outcome
        if self.violation is None:
            return replace(self.outcome, status=Status.FAILED, message="nothing to verify")
        if flaw := self._flaw(self.violation):
            message = f"the answer failed verification: {flaw}"
            return replace(self.outcome, status=Status.FAILED, message=message)
        return self.outcome if self.cost is None else replace(self.outcome, objective=self.cost)

    def extended(self, result: Any) -> Any:
        """What a user gets, given the plain Result of this answer."""
        return result

    def _flaw(self, violation: Violation) -> str:
        if not violation.size <= self.tolerance:
            return (
                f"{violation.where} is violated by {violation.size:.2e} p.u., "
                f"above the tolerance of {self.tolerance:g}"
            )
        claimed, cost = self.outcome.objective, self.cost
        if cost is not None:
            allowed = self.tolerance * max(abs(cost), self.cost_size, 1.0)
            if not abs(claimed - cost) <= allowed:
                return f"its dispatch costs {cost:,.10g}, not {claimed:,.10g}"
        return self.flaw
