"""`dopf solvers`."""

import argparse
import json
from importlib.metadata import version

from pyomo_dopf.cli.tables import print_table
from pyomo_dopf.solvers.registry import BACKENDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    """Print each solver, what it takes, and its version or how to get it."""
    found = {
        name: {
            "available": backend.available,
            "takes": backend.takes,
            "note": f"{backend.package} {version(backend.package)}"
            if backend.available
            else backend.install,
        }
        for name, backend in BACKENDS.items()
    }
    if args.json:
        print(json.dumps(found))
        return 0
    rows = [
        [name, "yes" if each.available else "no", " ".join(each.takes), found[name]["note"]]
        for name, each in BACKENDS.items()
    ]
    print_table(["solver", "available", "takes", "version, or how to get it"], rows)
    print(
        "Ipopt is IDAES's (`idaes get-extensions`) or one on PATH if there is one, else casadi's.\n"
        "Gurobi's pip licence stops at 2,000 variables, or 200 with quadratic terms."
    )
    return 0
