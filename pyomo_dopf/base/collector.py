"""Holding back Python's garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_dopf.base.deadline import seconds_left

# About 200 MB of a model's objects.
_MOST_UNSWEPT = 1_500_000
# A sweep takes seconds, and with less time than this left more may pile up first.
_SECONDS_TO_SWEEP = 5.0
_FEW = 20_000
_unswept: dict[int, int] = {}
"""The objects made in pauses since the last full collection, by the number of that."""


@contextmanager
def collector_paused() -> Iterator[None]:
    """While a model is built, the collector would go over its growing expressions again and again.

    That finds nothing, and takes longer than the building. But Python counts a whole pause as one
    small collection, so a loop of solves would pile up dead models. Those are swept before a pause.
    """
    if not gc.isenabled():
        yield
        return
    most = _MOST_UNSWEPT * (1 if seconds_left() > _SECONDS_TO_SWEEP else 4)
    if _unswept.get(_full_collections(), 0) > most:
        gc.collect()
    gc.disable()
    try:
        yield
    finally:
        made = _unswept.get(_full_collections(), 0) + gc.get_count()[0]
        _unswept.clear()
        _unswept[_full_collections()] = made
        if gc.get_count()[0] > _FEW and not gc.get_freeze_count():
            # This moves the new objects to the oldest generation, and spares two passes over them.
            gc.freeze()
            gc.unfreeze()
        gc.enable()


def _full_collections() -> int:
    return int(gc.get_stats()[-1]["collections"])
