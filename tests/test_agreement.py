"""An error on one rank is an error on all. test_parallel.py runs this file on two ranks as well."""

import pytest
from samples import COMM
from ufl.algorithms.check_arities import ArityMismatch

from sgemorley.parallel import errors_on_every_rank, require_same


@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (UnicodeDecodeError("ascii", b"cause", 0, 1, "cause"), ValueError),
        (ExceptionGroup("cause", [KeyError()]), Exception),
        (ArityMismatch("cause"), BaseException),
        (SystemExit("cause"), SystemExit),
        (KeyboardInterrupt("cause"), KeyboardInterrupt),
    ],
)
def test_any_kind_of_error_reaches_all_ranks(error, kind):
    with pytest.raises(kind, match="cause"), errors_on_every_rank(COMM):
        if COMM.rank == COMM.size - 1:
            raise error


@pytest.mark.skipif(COMM.size == 1, reason="one rank compares nothing")
def test_values_are_compared_between_ranks():
    require_same(COMM, [float("nan"), 1], "The values")
    require_same(COMM, 1 if COMM.rank else 1.0, "The values")
    with pytest.raises(ValueError, match="The values differ"):
        require_same(COMM, COMM.rank, "The values")
    with pytest.raises(ValueError, match="The values cannot be compared"):
        require_same(COMM, lambda x: x, "The values")
