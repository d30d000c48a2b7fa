"""The arguments that switch something on or off."""

from typing import Any

from mpi4py import MPI

from sgemorley.parallel import errors_on_every_rank

_MEANT_AS_READ = ("", "true", "yes", "on", "1")


def require_flags(comm: MPI.Comm, **flags: Any) -> None:
    """Raise ValueError for a text such as "False", which Python would take as true."""
    with errors_on_every_rank(comm):
        for name, value in flags.items():
            if isinstance(value, str) and value.lower() not in _MEANT_AS_READ:
                raise ValueError(
                    f"{name} cannot be the text {value!r}, which would count as true. Pass True or "
                    "False."
                )
