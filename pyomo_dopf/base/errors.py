"""The error for bad input, and helpers that word it."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A file, case, model or option that cannot be used. The message says where and why."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the closest as a suggestion."""
    known = list(choices)
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    text = f"unknown {kind} {name!r}"
    if close:
        return InputError(f"{text}; did you mean {close[0]!r}?")
    return InputError(f"{text}; choose from {listing(known, most=20)}")


def require_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    """Refuse a name that is not among the choices."""
    known = list(choices)
    if name not in known:
        raise unknown(kind, name, known)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items for a message, and a count of the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def install_hint(extra: str) -> str:
    """The line that installs an extra."""
    return f"pip install '.[{extra}]' (in a clone of pyomo-dopf)"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module of an optional extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs the {extra!r} extra: {install_hint(extra)}") from error
