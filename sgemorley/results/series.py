"""Solutions at several times, as one result for ParaView."""

from collections.abc import Iterable
from os import PathLike

from sgemorley.laws.material import is_finite
from sgemorley.parallel import errors_on_every_rank
from sgemorley.results.solution import Solution, contents_of, file_contents
from sgemorley.writers.paraview import Series


def write_series(path: str | PathLike[str], pairs: Iterable[tuple[float, Solution]]) -> None:
    """Write solutions with their times to a .pvd file, which ParaView plays as an animation.

    Each solution is written as soon as it comes, to a folder beside the file. So a run that is
    interrupted leaves a readable series of all earlier times.

    Args:
        path: The name must end in .pvd.
        pairs: Rising times with their solutions, such as `transient_response(...)` or
            `enumerate(modes)`.
    """
    series = Series(path)
    if not isinstance(pairs, Iterable):
        raise ValueError(f"write_series takes pairs of a time and a Solution, not {pairs!r}.")
    for pair in pairs:
        if not (
            isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[1], Solution)
        ):
            raise ValueError(
                f"write_series takes pairs of a time and a Solution, not {type(pair).__name__}. "
                "For modes, pass enumerate(modes)."
            )
        time, solution = pair
        with errors_on_every_rank(contents_of(solution)[0].domain.comm):
            if not is_finite(time):
                raise ValueError(f"The time of a solution must be a finite number, not {time!r}.")
            if series.times and time <= series.times[-1]:
                raise ValueError(
                    f"The times must rise, but {series.times[-1]:.6g} is followed by {time:.6g}."
                )
        series.append(float(time), *file_contents(solution))
    if not series.times:
        raise ValueError(
            "write_series got no solution. The result of transient_response can be gone through "
            "only once."
        )
