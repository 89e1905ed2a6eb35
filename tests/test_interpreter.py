import gc
import weakref

from helpers import model

from reconlang.interpreter import room_to_work


class Circle:
    def __init__(self):
        self.parts = [self, *([] for _ in range(150_000))]


def test_the_garbage_of_a_large_model_goes_when_the_next_is_compiled():
    with room_to_work():
        garbage = weakref.ref(Circle())
    model("never_seen_before ~ 1 +- 1")
    assert garbage() is None and gc.isenabled()


def test_frozen_objects_stay_frozen():
    gc.freeze()
    try:
        with room_to_work():
            Circle()
        assert gc.get_freeze_count() > 0
    finally:
        gc.unfreeze()
