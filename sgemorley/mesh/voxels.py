"""The mesh of an image, such as a tomogram."""

import hashlib
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.io.gmsh import MeshData

from sgemorley.arrays import Floats, Ints
from sgemorley.mesh.distribution import distribute
from sgemorley.parallel import errors_on_every_rank, format_point, require_same
from sgemorley.readers.image import Image, as_mesh, hinges, largest_piece
from sgemorley.readers.raw import RawMesh


def voxel_mesh(
    array: Any,
    spacing: float | Sequence[float],
    void: int | None = 0,
    *,
    periodic: bool | Sequence[bool] = True,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> MeshData:
    """Mesh the solid voxels of an image. Call it on all ranks, with the same array.

    Only faces bond voxels. Islands that no face joins to the largest piece are left out, and voxels
    that touch only at an edge are not joined there. A warning reports either.

    Args:
        array: Whole numbers with the axes x, y and perhaps z. Each value is the tag of a region.
        spacing: The edge of a voxel, or its edge along each axis. The image starts at the origin.
        void: The value that is left unmeshed, or None to mesh all.
        periodic: Whether the image repeats, or whether it does along each axis. Where it repeats,
            pieces may join across its faces, and its edge is a lattice vector of the mesh.
        comm: The ranks to distribute the mesh over. Rank 0 makes it.

    Raises:
        ValueError: If the array is no segmented image, or has no solid voxel.
    """
    if not isinstance(comm, MPI.Comm):
        raise ValueError(f"comm must be an MPI communicator, not {comm!r}.")
    with errors_on_every_rank(comm):
        tags = _checked_tags(array)
        steps = _checked_spacing(spacing, tags.ndim)
        wraps = _checked_wraps(periodic, tags.ndim)
        if not (void is None or (isinstance(void, numbers.Real) and float(void).is_integer())):
            raise ValueError(f"void must be one whole number or None, not {void!r}.")
        image = Image(np.ones(tags.shape, dtype=bool) if void is None else tags != void, wraps)
        if not image.is_solid.any():
            raise ValueError(f"All voxels have the value {void}, so all are void. Check `void`.")
    digest = hashlib.sha256(tags.tobytes()).hexdigest()[:12]
    require_same(comm, (tags.shape, digest, steps.tolist(), void, wraps), "The images")
    raw = None
    messages: list[str] = []
    with errors_on_every_rank(comm):
        if comm.rank == 0:
            raw, messages = _cleaned_mesh(image, tags, steps)
    for message in comm.bcast(messages):
        warnings.warn(message, stacklevel=2)
    return distribute(raw, comm)


def _cleaned_mesh(image: Image, tags: Ints, spacing: Floats) -> tuple[RawMesh, list[str]]:
    """The mesh of the image's largest piece, and the reports of what was changed."""
    word, ridge = ("pixels", "a corner") if len(spacing) == 2 else ("voxels", "an edge")
    messages = []
    kept, islands = largest_piece(image)
    if islands:
        lost = np.argwhere(image.is_solid & ~kept.is_solid)
        messages.append(
            f"Loose islands are left out of the mesh, and so of its mass: {islands} in all, with "
            f"{len(lost)} {word}, or {100 * len(lost) / image.is_solid.sum():.3g}% of the solid. "
            f"One is at {format_point((lost[0] + 0.5) * spacing)}."
        )
    hinged = np.concatenate([voxels for _, voxels in hinges(kept)])
    if len(hinged):
        place = np.argwhere(kept.is_solid)[hinged.min()]
        messages.append(
            f"Some pairs of {word} touch only at {ridge} ({len(hinged)} in all), and are not "
            f"joined there. One is at {format_point((place + 0.5) * spacing)}. If they stand for "
            "thin walls or struts, use a finer image."
        )
    return as_mesh(kept, tags[kept.is_solid], spacing), messages


def _checked_tags(array: Any) -> Ints:
    values = np.asarray(array)
    if values.ndim not in (2, 3) or values.size == 0 or values.dtype.kind not in "biuf":
        raise ValueError(
            "The image must be an array of numbers with two or three axes, not one of shape "
            f"{values.shape} and type {values.dtype}."
        )
    values = values.astype(np.float64)
    is_tag = (values == np.rint(values)) & (np.abs(values) < 2**31)
    if not is_tag.all():
        raise ValueError(
            f"The image has the value {values[~is_tag][0]:g}, but tags are whole numbers of 32 "
            "bits. Segment it first, as with `image > threshold`."
        )
    return values.astype(np.int64)


def _checked_spacing(spacing: Any, dim: int) -> Floats:
    try:
        steps = np.broadcast_to(np.asarray(spacing).astype(np.float64, casting="same_kind"), dim)
    except (TypeError, ValueError):
        steps = np.zeros(dim)
    if not (np.isfinite(steps) & (steps > 0)).all():
        raise ValueError(f"spacing must be one positive number or {dim} of them, not {spacing!r}.")
    return steps


def _checked_wraps(periodic: Any, dim: int) -> tuple[bool, ...]:
    flags = np.asarray(periodic)
    if flags.dtype != bool or flags.shape not in ((), (dim,)):
        raise ValueError(f"periodic must be True, False or {dim} of those, not {periodic!r}.")
    return tuple(np.broadcast_to(flags, dim).tolist())
