"""Print the table of docs/meshes.md: what reading costs, for 100,000 and 1,000,000 tetrahedra."""

import tempfile
from pathlib import Path

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import meshio
import numpy as np
from launch import python
from meshing import box_arrays

# The program prints the time, and the growth of its own memory plus the reader's whole.
PROGRAM = """
import resource, sys, time
import sgemorley
def memory():
    return sum(resource.getrusage(who).ru_maxrss for who in (0, -1)) / 1e6
before = resource.getrusage(0).ru_maxrss / 1e6
start = time.perf_counter()
sgemorley.read_mesh(sys.argv[1])
print(time.perf_counter() - start, memory() - before)
"""


def formats() -> None:
    header("format", "100,000 cells", "1,000,000 cells", "ratios")
    for suffix in ("msh", "xdmf", "vtu", "med", "inp", "vtk", "mesh", "bdf", "xml"):
        figures = []
        for counts in ((25, 26, 26), (55, 55, 55)):
            points, cells = box_arrays(3, counts)
            mesh = meshio.Mesh(points, [("tetra", cells)])
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"box.{suffix}")
                mesh.write(path, file_format="gmsh" if suffix == "msh" else None)
                figures.append(np.array(python("-c", PROGRAM, path).split()[-2:], dtype=float))
        costs = (f"{seconds:.1f} s, {gigabytes:.1f} GB" for seconds, gigabytes in figures)
        row(f"`.{suffix}`", *costs, "{:.1f}, {:.1f}".format(*figures[1] / figures[0]))


if __name__ == "__main__":
    main(__doc__, formats)
