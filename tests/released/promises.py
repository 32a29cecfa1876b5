"""What it means to keep a released interface: nothing goes, and anything may be added.

The tables in this folder are those of release 0.1.0, commit 37c29b7. Add to them; never change or
remove an entry to make a test pass.
"""

import inspect

from tests import grids

NET = grids.ring(
    dc_lines=[grids.dc_line(1, 4, 0, 10)],
    **{"if": {"map": [[1, 1], [1, -6]], "lims": [[1, -100, 100]]}},
)
"""Six buses in two areas, with a DC line and an interface so that no table is left out."""


def missing(released, present):
    """The words of `released` that are not among `present`."""
    return sorted(set(released.split()) - set(present))


def lacking(thing, released):
    """The words of `released` that are not attributes of `thing`."""
    return [name for name in released.split() if not hasattr(thing, name)]


def broken_parameters(function, released):
    """The parameters in which `function` would fail a call written for the `released` ones.

    `released` is a parameter list as Python writes it. A default of `...` stands for any.
    """
    old = inspect.signature(eval(f"(lambda {released}: None)")).parameters
    new = inspect.signature(function).parameters
    broken = [name for name, each in new.items() if name not in old and _is_required(each)]
    for position, (name, was) in enumerate(old.items()):
        if was.kind is was.VAR_KEYWORD:
            kept = any(each.kind is was.kind for each in new.values())
        else:
            kept = (
                name in new
                and new[name].kind is was.kind
                and (was.kind is was.KEYWORD_ONLY or list(new).index(name) == position)
                and _keeps_default(was, new[name])
            )
        if not kept:
            broken.append(name)
    return broken


def _is_required(parameter):
    gathers = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return parameter.default is parameter.empty and not gathers


def _keeps_default(was, now):
    if was.default is was.empty:
        return True
    return now.default is not now.empty if was.default is ... else now.default == was.default
