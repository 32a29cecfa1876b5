import gc
import weakref

from pyomo_dopf.base import collector
from pyomo_dopf.base.collector import collector_paused


class Model:
    def __init__(self):
        self.parts = [[self] for _ in range(30_000)]


def test_a_loop_of_paused_builds_does_not_pile_up_dead_models(monkeypatch):
    monkeypatch.setattr(collector, "_MOST_UNSWEPT", 50_000)
    built = []
    for _ in range(3):
        with collector_paused():
            assert not gc.isenabled()
            built.append(weakref.ref(Model()))
    assert gc.isenabled() and not gc.get_freeze_count() and built[0]() is None
