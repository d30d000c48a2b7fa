"""Small mesh files for the tests, and ways to compare what was read."""

from mpi4py import MPI

import gmsh
import numpy as np

from sgemorley.mesh.domain import Domain

COMM = MPI.COMM_WORLD
GEOMETRY = """SetFactory("OpenCASCADE");
DefineConstant[ h = 0.3 ];
Rectangle(1) = {0, 0, 0, 0.5, 1};
Rectangle(2) = {0.5, 0, 0, 0.5, 1};
Coherence;
MeshSize{:} = h;
"""
SIDES = 'Physical Curve("left") = {4};\nPhysical Curve("right") = {6};\n'
BODY = 'Physical Surface("a") = {1};\nPhysical Surface("b") = {2};\n'


def write(path, content):
    COMM.barrier()
    if COMM.rank == 0:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    COMM.barrier()
    return path


def saved_by_gmsh(folder, script, version=4.1, name="saved.msh", parts=0, **options):
    source, target = write(folder / "source.geo", script), folder / name
    if COMM.rank == 0:
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge(str(source))
        gmsh.model.mesh.generate(3)
        for option, value in {"MshFileVersion": version, **options}.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        if parts:
            gmsh.model.mesh.partition(parts)
        gmsh.write(str(target))
        gmsh.finalize()
    COMM.barrier()
    return target


def on_first_rank(action, *arguments, **options):
    COMM.barrier()
    if COMM.rank == 0:
        action(*arguments, **options)
    COMM.barrier()


def count_cells(data):
    return data.mesh.topology.index_map(data.mesh.topology.dim).size_global


def measures(data):
    """The volume, the area of the boundary, and the measure of each named group of those kinds."""
    domain = Domain(data)
    geometry, owned = domain.geometry, slice(domain.geometry.num_owned)
    sizes = {"all": geometry.volumes[owned].sum(), "boundary": domain.boundary.areas.sum()}
    for name, (dim, _) in domain.names:
        if dim == domain.dim:
            sizes[name] = geometry.volumes[owned] @ domain.region(name)[owned]
        elif dim == domain.dim - 1:
            sizes[name] = domain.boundary.areas[domain.boundary_facets(name)].sum()
    return {name: COMM.allreduce(size) for name, size in sizes.items()}


def upper_corner(data):
    x = data.mesh.geometry.x
    return np.max(COMM.allgather(x.max(axis=0, initial=-np.inf)), axis=0)
