"""Every flag that sets an option, so that one idea has one flag in every command."""

import argparse
from collections.abc import Iterable
from typing import Any


def count_or_file(text: str) -> int | str:
    """A whole number if the text is one, else the text."""
    try:
        return int(text)
    except ValueError:
        return text


def _value(kind: Any, metavar: str, text: str) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": text}


def _switch(text: str) -> dict[str, Any]:
    return {"action": "store_const", "const": True, "help": text}


# An option's flag is its name with hyphens. One that is not given is None: the method's default.
FLAGS = {
    "areas": _value(count_or_file, "N|FILE", "a number of areas, a bus,area CSV, or 'case'"),
    "partitioner": _value(str, "NAME", "metis (default), boundary or spectral"),
    "solver": _value(str, "NAME", "the block solver; see `dopf solvers`"),
    "susceptance": _value(str, "NAME", "the DC convention: matpower (default) or powermodels"),
    "preset": _value(str, "paper", "the method as published, with its parameters"),
    "soft_limits": _switch("price load shedding and overloads instead of forbidding them"),
    "security": {
        "action": argparse.BooleanOptionalAction,
        "help": "guard against the loss of any one branch; by default, of those in the case",
    },
    "profile": _value(
        str, "FILE", "solve many hours: a table of a scale, or of MW by bus, an hour"
    ),
    "load_scale": _value(float, "X", "multiply all demand by X"),
    "bound": _switch("AC methods: add the cone relaxation's lower bound, and the gap to it"),
    "private": _switch("by area: send only what is at the border, and keep each rank's result"),
    "audit": _value(str, "FILE", "list the messages that this rank sent"),
    "tol": _value(float, "T", "the violation to stop at, in per unit"),
    "max_iterations": _value(int, "N", "stop after N iterations"),
    "time_limit": _value(float, "S", "stop after S seconds"),
    "warm_start": _value(str, "DIR", "start from a result that --out wrote"),
    "checkpoint": _value(str, "FILE", "save the run here as it goes, and resume from it"),
    "workers": _value(int, "N", "solve blocks in N threads"),
    "links": _value(str, "NAME", "kron-admm: link areas on lines (default) or boundary"),
    "step": _value(str, "NAME", "how link prices move: newton, admm, atc, app or metric"),
    "reduction": _value(str, "NAME", "kron-admm: exact (default) or least-squares"),
    "rho": _value(float, "R", "a fixed penalty for admm, atc or app, not the adaptive one"),
    "rho_pq": _value(float, "R", "component-admm: the paper's penalty on powers"),
    "rho_va": _value(float, "R", "component-admm: the paper's penalty on voltages"),
    "blocks": _value(str, "NAME", "component-admm: kernels (default) or pyomo"),
    "nodes": _value(str, "NAME", "nodal-sdp: solve each bus by local (default) or sdp"),
    "start": _value(str, "NAME", "nodal-sdp: flat (default), random or power-flow"),
    "seed": _value(int, "N", "the seed of what is drawn at random"),
    "base": _value(str, "FILE", "linearised methods: a result, a solved case, or power-flow"),
    "all_rows": _switch("linearised methods: state every limit at once, not lazily"),
    "truncation": _value(float, "E", "d-, c-, p-lopf: drop factors below E of their row's largest"),
    "hybrid_losses": _value(float, "X", "c-, p-lopf: own losses for branches loaded to X or more"),
    "relinearise": _switch("s-, d-, c-lopf: linearise again at the answer until it is AC-feasible"),
}


def add_case(parser: argparse.ArgumentParser) -> None:
    """Add the CASE argument."""
    parser.add_argument("case", metavar="CASE", help="a file, pglib:NAME, matpower:NAME or demo")


def add_options(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    """Add the flags of the given options."""
    for name in names:
        group = parser.add_mutually_exclusive_group() if name == "security" else parser
        group.add_argument(f"--{name.replace('_', '-')}", **FLAGS[name])
        if name == "security":
            text = "guard against the loss of each branch in this list"
            group.add_argument("--outages", dest=name, metavar="FILE", help=text)


def add_outputs(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `output.deliver` reads."""
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--out", metavar="DIR", help="write result.json and CSV tables here")
    parser.add_argument("--report", metavar="FILE.html", help="write a self-contained report")


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The options among `names` whose flags were given."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
