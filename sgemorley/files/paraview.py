"""Files for ParaView: ADIOS2 (.bp) and VTK (.pvd)."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import dolfinx
import numpy as np
from dolfinx import fem, io
from dolfinx.mesh import Mesh, create_submesh

from sgemorley.files.staging import staged, writing
from sgemorley.parallel import errors_on_every_rank


def write_fields(fields: Sequence[fem.Function], path: str | PathLike[str]) -> None:
    """Write discontinuous fields, without ghost cells, so that each cell appears once."""
    whole = fields[0].function_space.mesh
    comm, dim = whole.comm, whole.topology.dim
    with errors_on_every_rank(comm):
        path = Path(path)
        if path.suffix not in (".bp", ".pvd"):
            raise ValueError(f"Cannot write {path}: the name must end in .bp or .pvd.")
        if path.suffix == ".bp" and not dolfinx.has_adios2:
            raise ValueError(f"Cannot write {path}: this DOLFINx lacks ADIOS2. Write .pvd instead.")
    owned = np.arange(whole.topology.index_map(dim).size_local, dtype=np.int32)
    mesh, cell_map, *_ = create_submesh(whole, dim, owned)
    parents = cell_map.sub_topology_to_topology(owned, False)
    functions = [part for field in fields for part in _as_quadratics(field, mesh, parents)]
    with staged(comm, path) as scratch, writing(comm, path):
        _write(mesh, functions, scratch)


def _write(mesh: Mesh, functions: list[fem.Function], path: Path) -> None:
    # A function of its own, because VTKFile writes once more when it is destroyed.
    if path.suffix == ".bp":
        with io.VTXWriter(mesh.comm, path, functions, engine="BP4") as writer:
            writer.write(0.0)
    else:
        with io.VTKFile(mesh.comm, path, "w") as file:
            file.write_function(functions)


def _as_quadratics(field: fem.Function, mesh: Mesh, parents: np.ndarray) -> list[fem.Function]:
    """The field on the mesh without ghosts, in the one element that a file can hold.

    ParaView has no tensors of third order, so those are split along their last index.
    """
    source, shape = field.function_space, field.ufl_shape
    space = fem.functionspace(mesh, ("DG", 2, shape[:2] or None))
    basis = source.element.basix_element.tabulate(0, space.element.interpolation_points)[0, ..., 0]
    coefficients = field.x.array.reshape(-1, *shape)[source.dofmap.list[parents]]
    values = np.einsum("pk,ck...->cp...", basis, coefficients)
    if len(shape) == 3:
        parts = {f"{field.name}_{'xyz'[k]}": values[..., k] for k in range(shape[2])}
    else:
        parts = {field.name: values}
    functions = [fem.Function(space, name=name) for name in parts]
    for function, part in zip(functions, parts.values(), strict=True):
        function.x.array.reshape(-1, *shape[:2])[space.dofmap.list] = part
    return functions
