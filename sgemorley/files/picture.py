"""A matplotlib picture of a 2D field."""

from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from sgemorley.arrays import Floats
from sgemorley.files.staging import staged, writing
from sgemorley.parallel import errors_on_every_rank


def draw_field(
    field: fem.Function,
    component: int | tuple[int, ...] | None,
    u: fem.Function,
    deformation: float,
    title: str | None,
    ax: Any,
    path: str | PathLike[str] | None,
) -> Any:
    """Gather the field's values at each cell's vertices on rank 0, and draw them there."""
    mesh = u.function_space.mesh
    comm = mesh.comm
    with errors_on_every_rank(comm):
        if mesh.topology.dim != 2:
            raise ValueError("plot draws 2D solutions. For 3D, use write and open it in ParaView.")
        values, label = _scalar(_at_vertices(field), field.name, component)
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][: len(values)], :2]
        corners += deformation * _at_vertices(u)
    pieces = comm.gather((corners, values))
    figure = None
    with errors_on_every_rank(comm):
        if pieces is not None:
            corners, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
            figure = _draw(corners, values, label, title, ax)
    if path is not None:
        _save(comm, figure, Path(path))
    return figure


def _at_vertices(field: fem.Function) -> Floats:
    # A Lagrange element lists its vertices first, and a constant serves all three.
    space = field.function_space
    dofs = space.dofmap.list[: space.mesh.topology.index_map(2).size_local, :3]
    return field.x.array.reshape(-1, *field.ufl_shape)[np.broadcast_to(dofs, (len(dofs), 3))]


def _scalar(values: Floats, name: str, component: Any) -> tuple[Floats, str]:
    label, order = name.replace("_", " ").replace("mises", "Mises stress"), values.ndim - 2
    if component is None:
        if order == 0:
            return values, label
        return np.sqrt(np.sum(values**2, axis=tuple(range(2, values.ndim)))), f"|{label}|"
    index = np.atleast_1d(component)
    if index.shape != (order,) or index.dtype.kind not in "iu" or not np.isin(index, (0, 1)).all():
        raise ValueError(f"A component of {name} is {order} indices, each 0 or 1, not {component}.")
    return values[:, :, *index], f"{label} {''.join('xy'[i] for i in index)}"


def _draw(corners: Floats, values: Floats, label: str, title: str | None, ax: Any) -> Any:
    from matplotlib.figure import Figure  # slow to import, and most runs draw nothing

    if ax is None:
        ax = Figure(figsize=(6.4, 4.8), dpi=150, layout="constrained").subplots()
    x, y = corners.reshape(-1, 2).T
    triangles = np.arange(len(x)).reshape(-1, 3)
    colours = ax.tripcolor(x, y, triangles, values.ravel(), shading="gouraud", rasterized=True)
    ax.figure.colorbar(colours, ax=ax, label=label)
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    if title is not None:
        ax.set_title(title, parse_math=False)
    return ax.figure


def _save(comm: MPI.Comm, figure: Any, path: Path) -> None:
    with staged(comm, path) as scratch, writing(comm, path):
        if figure is not None:
            figure.savefig(scratch)
