"""The `dopf` command: arguments and printing only."""

from pyomo_dopf.cli.app import main

__all__ = ["main"]
