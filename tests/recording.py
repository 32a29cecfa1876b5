"""Any number of ranks in one process, with a record of every message between them."""

import copy
import dataclasses
import threading
from concurrent.futures import ThreadPoolExecutor
from enum import Enum
from functools import cached_property
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp

from pyomo_dopf.base.audit import UNNAMED
from pyomo_dopf.base.communication import Communicator


@dataclasses.dataclass
class Message:
    sender: int
    receiver: int | None  # None is every rank.
    meaning: str
    content: object


class Recording(Communicator):
    """A rank as a thread. One runs at a time, since Pyomo is not safe for threads."""

    meaning = UNNAMED

    def __init__(self, rank, world):
        self.rank, self.size, self.world = rank, len(world.slots), world

    def __deepcopy__(self, memo):
        return self

    def about(self, meaning):
        named = copy.copy(self)
        named.meaning = meaning
        return named

    def _of_all(self, content):
        world = self.world
        world.slots[self.rank] = self.meaning, copy.deepcopy(content)
        world.turn.release()
        try:
            world.barrier.wait()
        finally:
            world.turn.acquire()
        meanings, contents = zip(*world.delivered, strict=True)
        assert len(set(meanings)) == 1, f"the ranks are out of step: {meanings}"
        return copy.deepcopy(list(contents))

    def _to_all(self, content):
        self.world.traffic.append(Message(self.rank, None, self.meaning, copy.deepcopy(content)))
        return self._of_all(content)

    def sum(self, values):
        return np.sum(self._to_all(np.asarray(values, dtype=float)), axis=0)

    def max(self, values):
        return np.max(self._to_all(np.where(np.isnan(values), np.inf, values)), axis=0)

    def gather(self, items):
        return [item for part in self._to_all(list(items)) for item in part]

    def exchange(self, parts):
        for rank, part in parts.items():
            self.world.traffic.append(Message(self.rank, rank, self.meaning, part.copy()))
        sent = self._of_all(dict(parts))
        return {rank: sent[rank][self.rank] for rank in parts}


class _World:
    def __init__(self, size):
        self.slots, self.traffic, self.turn = [None] * size, [], threading.Lock()
        self.barrier = threading.Barrier(size, self._deliver, timeout=120)

    def _deliver(self):
        self.delivered = list(self.slots)


def _without_lock(self, instance, owner=None):
    """Python 3.11's `cached_property` has one lock for all instances, so ranks would deadlock."""
    if instance is None:
        return self
    if self.attrname not in vars(instance):
        vars(instance)[self.attrname] = self.func(instance)
    return vars(instance)[self.attrname]


def on_ranks(size, work):
    """What `work(comm)` returns on each rank, and all the messages."""
    world = _World(size)

    def run(rank):
        with world.turn:
            try:
                return work(Recording(rank, world))
            except BaseException:
                world.barrier.abort()
                raise

    with patch.object(cached_property, "__get__", _without_lock), ThreadPoolExecutor(size) as pool:
        runs = [pool.submit(run, rank) for rank in range(size)]
    errors = [error for each in runs if (error := each.exception())]
    for error in sorted(errors, key=lambda each: isinstance(each, threading.BrokenBarrierError)):
        raise error
    return [each.result() for each in runs], world.traffic


def arrays_in(content):
    """Every number in a message or a result's tables, as the arrays that hold them."""
    if isinstance(content, np.ndarray) and content.dtype.kind in "biuf":
        yield content
    elif isinstance(content, int | float | np.number):
        yield np.array(content)
    elif sp.issparse(content):
        yield content.toarray()
    elif isinstance(content, dict):
        yield from arrays_in(list(content.items()))
    elif isinstance(content, list | tuple | set | np.ndarray):
        for each in content:
            yield from arrays_in(each)
    elif hasattr(content, "__dict__") and not isinstance(content, Enum):
        yield from arrays_in(list(vars(content).values()))


def leaks(traffic, sender, markers, lengths=()):
    """The meanings of a rank's messages that hold a marker, or an axis of one of these lengths.

    A marker counts with either sign, and in MW or in per unit of 100 MVA.
    """
    sought = np.outer(np.abs(markers), [0.01, 1.0, 100.0]).ravel()
    return {
        message.meaning
        for message in traffic
        if message.sender == sender
        for found in arrays_in(message.content)
        if set(found.shape) & set(lengths)
        or np.isclose(np.abs(found.astype(float)).reshape(-1, 1), sought, 1e-8, 0).any()
    }
