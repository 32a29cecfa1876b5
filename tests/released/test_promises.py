"""The comparison of signatures allows additions, and nothing else."""

import pytest

from tests.released.promises import broken_parameters


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, *, c=2, **rest: None, []),
        (lambda a=0, b=1, new=0, *, newer=0, c=2, **others: None, []),
        (lambda x, b=1, *, c=2, **rest: None, ["x", "a"]),
        (lambda a, new=0, b=1, *, c=2, **rest: None, ["b"]),
        (lambda a, *, b=1, c=2, **rest: None, ["b"]),
        (lambda a, b, *, c=3, **rest: None, ["b", "c"]),
        (lambda a, b=1, *, new, c=2, **rest: None, ["new"]),
        (lambda a, b=1, *, c=2: None, ["rest"]),
    ],
)
def test_a_changed_signature_is_told_from_an_extended_one(function, broken):
    assert broken_parameters(function, "a, b=1, *, c=2, **rest") == broken
