"""The accuracy of the total stress, and of a section that crosses a support."""

from functools import partial

from tables import header, main, row  # isort: skip  (finds the tests' modules)

import numpy as np
from cases import quarter_tube, rates, relative
from dolfinx import fem
from meshing import distorted_box, plane
from total_stresses import error, layers, tube, waves

import sgemorley as sge


def largest_error(solution: sge.Solution, exact: object) -> float:
    """The largest error of a component at a cell's vertex, over the largest component."""
    found = solution.total_stress
    space = found.function_space
    points = space.element.interpolation_points
    # A point just inside each cell is on that cell's side of an interface.
    inside = fem.Expression(exact, (1 - 1e-4) * points + 1e-4 * points.mean(axis=0))
    right = inside.eval(space.mesh, np.arange(len(space.dofmap.list), dtype=np.int32))
    return relative(found.x.array.reshape(-1, *found.ufl_shape)[space.dofmap.list], right)


def total_stress() -> None:
    """The L² error in per cent, on distorted meshes with n cells along each side."""
    header("Problem", "ι", "σ", "n = 8", "16", "32", "64", "Rate", "Largest")
    for name, problem, lengths, sizes in (
        ("Tube", tube, (0.01, 0.1, 0.3), (8, 16, 32, 64)),
        ("Tube of rubber", partial(tube, lmbda=1e6), (0.1,), (8, 16, 32, 64)),
        ("Two layers on a clamp", layers, (0.02, 0.1), (8, 16, 32, 64)),
        ("Waves in a square", waves, (0.3,), (8, 16, 32, 64)),
        ("Waves in a cube", partial(waves, dim=3), (0.3,), (8, 16)),
    ):
        for iota in lengths:
            errors = []
            for n in sizes:
                solution, exact = problem(n, iota)
                errors.append(error(solution, exact))
                if n == 16:
                    worst = f"{100 * largest_error(solution, exact):.2g}"
            figures = [f"{100 * own:.2g}" for own in errors] + [""] * (4 - len(sizes))
            of_sigma = f"{100 * error(solution, exact, 'stress'):.2g}"
            row(name, iota, of_sigma, *figures, f"{rates(errors).mean():.1f}", worst)


def supports() -> None:
    """The largest error of the force over ten planes, in per cent, against n = 64."""
    places = np.linspace(0.113, 0.913, 10)

    def along_a_wall(n: int, material: sge.Material) -> list[np.ndarray]:
        msh = distorted_box(2, n, transform=lambda p: p * [3, 1])
        bcs = [sge.Displacement(plane(0, 0)), sge.Traction(plane(0, 3), (0, 1))]
        solution = sge.Problem(msh, material, bcs=bcs).solve()
        return [solution.section((0, y), (0, 1)).force for y in places]

    def along_a_mirror(n: int, material: sge.Material) -> list[np.ndarray]:
        solution = quarter_tube(n, material, "lifted").solve()
        return [solution.section((1 + x, 0), (1, 0)).force for x in places]

    header("The plane crosses", "ι", "n = 4", "8", "16")
    for name, forces in (
        ("A cantilever's wall", along_a_wall),
        ("A tube's mirror", along_a_mirror),
    ):
        for iota in (0.05, 0.3):
            *found, right = (forces(n, sge.Material(1, 1.5, iota)) for n in (4, 8, 16, 64))
            row(name, iota, *(f"{100 * relative(own, right):.2g}" for own in found))


if __name__ == "__main__":
    main(__doc__, total_stress, supports)
