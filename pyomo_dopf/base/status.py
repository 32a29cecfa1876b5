"""How a solve ended."""

from enum import StrEnum


class Status(StrEnum):
    """How a solve ended. Each member equals its lower-case name as a string."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)
"""The statuses of a solve that was stopped before its end."""
