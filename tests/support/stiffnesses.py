"""Varied problems whose stored energy is known, for the goal "energy".

Each function returns a `Case`. The weights of the estimate were fitted to those in `FITTED`, and its
blind spots were found on those in `HARD`. The others played no part in its design.
"""

import itertools
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ufl
from closed_forms import Radial, shear_layers
from curved import OCC, meshed
from meshing import MESHES, box_arrays, distorted_box, from_arrays, plane, with_regions
from parts import COMM, layered

import sgemorley as sge
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.refinement import refined
from sgemorley.mesh.shape.finding import true_shape

young = sge.Material.from_young
LEFT, RIGHT, BOTTOM, TOP = plane(0, 0), plane(0, 1), plane(1, 0), plane(1, 1)


class Case(NamedTuple):
    """What solve_adaptively takes, and the energy if that has a closed form."""

    make: Callable[[Any], Any]
    mesh: Any
    exact: float | None = None


def ell_shape(dim, n):
    """The unit box without the part x > 1/2, y < 1/2."""
    points, cells = box_arrays(dim, n, 0.15)
    centres = points[cells].mean(axis=1)
    kept = cells[(centres[:, 0] < 0.5) | (centres[:, 1] > 0.5)]
    used, cells = np.unique(kept, return_inverse=True)
    return from_arrays(points[used], cells.reshape(-1, dim + 1))


def slab(iota, lmbda=1.5, dim=2, size=1.0, mu=1.0):
    """A box between mirrors, clamped at one end and pressed by μ/1000 at the other."""

    def make(msh):
        bcs = [sge.Clamped(LEFT), sge.Pressure(plane(0, size), mu / 1000)]
        bcs += [sge.Symmetry(plane(axis, side)) for axis in range(1, dim) for side in (0, size)]
        return sge.Problem(msh, sge.Material(mu, lmbda * mu, iota * size), bcs=bcs)

    exact = 1e-6 * mu * size**dim * (1 - iota * np.tanh(1 / iota)) / (lmbda + 2) / 2
    return Case(make, distorted_box(dim, 6 - dim, transform=lambda p: size * p), exact)


def wave(iota, lmbda=1.5, dim=2):
    """A box between mirrors, under a body force that shears it without a change of volume."""

    def force(x):
        s, c = np.sin(np.pi * x), np.cos(np.pi * x)
        along = c[2] if dim == 3 else 1
        return np.array([s[0] * c[1] * along, -c[0] * s[1] * along, 0 * x[0]][:dim])

    def make(msh):
        return sge.Problem(msh, sge.Material(1, lmbda, iota), force, [sge.Symmetry(None)])

    square = dim * np.pi**2
    exact = 0.5**dim / (square * (1 + iota**2 * square))
    return Case(make, distorted_box(dim, 6 - dim), exact)


def hanging(iota):
    """A layer under its own weight. With ι > 0 it has a boundary layer at both faces."""

    def make(msh):
        bcs = [sge.Displacement(LEFT), sge.Symmetry(BOTTOM), sge.Symmetry(TOP)]
        return sge.Problem(msh, sge.Material(1, 1, iota), (1, 0), bcs)

    return Case(
        make, distorted_box(2, 4), (1 / 3 - iota**2 + 2 * iota**3 * np.tanh(0.5 / iota)) / 6
    )


def corner(material, dim=2, support=sge.Displacement):
    def make(msh):
        bcs = [support(BOTTOM), sge.Traction(RIGHT, -np.eye(dim)[1])]
        return sge.Problem(msh, material, bcs=bcs)

    return Case(make, ell_shape(dim, 4 if dim == 2 else (4, 4, 2)))


def crack(material, **options):
    def make(msh):
        ligament = sge.Symmetry(lambda x: BOTTOM(x) & (x[0] > 0.5 - 1e-14))
        bcs = [ligament, sge.Symmetry(LEFT), sge.Traction(TOP, (0, 1))]
        return sge.Problem(msh, material, bcs=bcs, **options)

    return Case(make, distorted_box(2, 4))


def cantilever(material, length=20, along=10):
    def make(msh):
        bcs = [sge.Displacement(LEFT), sge.Traction(plane(0, length), (0, -1e-6))]
        bcs.append(sge.NormalDerivative(LEFT, components=1))
        return sge.Problem(msh, material, bcs=bcs)

    return Case(make, distorted_box(2, (along, 2), transform=lambda p: p * (length, 1)))


def bar(material):
    """A cantilever 6 × 1 × 1 that is bent and twisted."""

    def make(msh):
        load = sge.Traction(plane(0, 6), lambda x: (0 * x[0], -1e-4 * x[2], 1e-3 * (x[1] - 0.5)))
        return sge.Problem(msh, material, bcs=[sge.Displacement(LEFT), load])

    return Case(make, distorted_box(3, (4, 1, 1), transform=lambda p: p * (6, 1, 1)))


def film(contrast, iota):
    def make(data):
        materials = {"substrate": young(1, 0.3, iota), "film": young(contrast, 0.3, iota)}
        bcs = [sge.Displacement(LEFT), sge.Pressure(plane(1, 1.05), 1e-6)]
        return sge.Problem(data, materials, bcs=bcs)

    msh = layered([5], [10], [0, 1, 1.05], [2, 1])
    return Case(make, with_regions(msh, substrate=lambda x: x[1] < 1, film=lambda x: x[1] > 1))


def inclusion(contrast, iota, nu=0.3, heat=None, **options):
    """A quarter of a square in a square, pulled or heated."""

    def make(data):
        materials = {"core": young(contrast, 0.3, iota), "rest": young(1, nu, iota)}
        bcs = [sge.Symmetry(LEFT), sge.Symmetry(BOTTOM)]
        if heat is None:
            return sge.Problem(data, materials, bcs=[*bcs, sge.Traction(TOP, (0, 1))])
        return sge.Problem(data, materials, bcs=bcs, eigenstrain={"core": heat}, **options)

    def is_core(x):
        return (x[0] < 0.5) & (x[1] < 0.5)

    return Case(make, with_regions(distorted_box(2, 4), core=is_core, rest=lambda x: ~is_core(x)))


def pad(iota, lmbda=1e4, width=4):
    """Rubber that is squeezed between two bonded plates."""

    def make(msh):
        bcs = [sge.Displacement(BOTTOM), sge.Displacement(TOP, (0, -0.01)), sge.Symmetry(LEFT)]
        return sge.Problem(msh, sge.Material(1, lmbda, iota), bcs=bcs)

    return Case(make, distorted_box(2, (8, 2), transform=lambda p: p * (width, 1)))


def block(material, extra=lambda: (), **options):
    """A square that is held below and sheared from above."""

    def make(msh):
        bcs = [sge.Displacement(BOTTOM), sge.Traction(TOP, (0.01, 0)), *extra()]
        return sge.Problem(msh, material, bcs=bcs, **options)

    return Case(make, distorted_box(2, 4))


def sensor(**coupling):
    def electrodes():
        return [sge.Electrode(BOTTOM), sge.FloatingElectrode(TOP)]

    return block(sge.Dielectric(young(1, 0.3, 0.05), 1.0, **coupling), electrodes)


def footing(stiffness, iota):
    def make(msh):
        load = sge.Pressure(lambda x: TOP(x) & (x[0] < 0.5 + 1e-14), 1e-3)
        bcs = [sge.Foundation(BOTTOM, stiffness, stiffness), load]
        return sge.Problem(msh, young(1, 0.3, iota), bcs=bcs)

    return Case(make, distorted_box(2, 4))


def poked(iota):
    def make(msh):
        bcs = [sge.Displacement(BOTTOM), sge.PointForce((0.5, 1), (0, -1e-3))]
        return sge.Problem(msh, young(1, 0.3, iota), bcs=bcs)

    return Case(make, distorted_box(2, 4))


def _piezo():
    p = np.zeros((3, 3, 3))
    p[1, 1, 1], p[1, 0, 0], p[0, 0, 1], p[0, 1, 0] = 1.0, -0.4, 0.6, 0.6
    return p


def _fibres(f):
    return 10 * (f.strain[0, 0] + f.strain[0, 1]) ** 2 * f.dx()


FITTED = {
    "clamped slab, ι = 0.001": partial(slab, 0.001),
    "clamped slab, ι = 0.03": partial(slab, 0.03),
    "clamped slab, ι = 1": partial(slab, 1.0),
    "clamped rubber slab, ι = 0.1": partial(slab, 0.1, 1e6),
    "wave, ι = 0": partial(wave, 0.0),
    "wave, ι = 0.1": partial(wave, 0.1),
    "wave in rubber, ι = 1": partial(wave, 1.0, 1e6),
    "hanging layer, ι = 0.03": partial(hanging, 0.03),
    "corner, ι = 0": partial(corner, young(1, 0.3, 0)),
    "corner, ι = 0.01": partial(corner, young(1, 0.3, 0.01)),
    "clamped corner, ι = 0.2": partial(corner, young(1, 0.3, 0.2), support=sge.Clamped),
    "crack, ι = 0": partial(crack, young(1, 0.3, 0)),
    "crack, ι = 0.03": partial(crack, young(1, 0.3, 0.03)),
    "crack, couple stress": partial(crack, sge.ModifiedCoupleStress(1, 1.5, 0.2)),
    "beam, ι = 0": partial(cantilever, young(1, 0.3, 0)),
    "beam, ι = 0.3": partial(cantilever, young(1, 0.3, 0.3)),
    "rubber beam, ι = 0.01": partial(cantilever, young(1, 0.4999, 0.01)),
    "beam, couple stress": partial(cantilever, sge.ModifiedCoupleStress(1, 1.5, 0.5)),
    "rubber corner, couple stress": partial(corner, sge.ModifiedCoupleStress(1, 1e4, 0.1)),
    "clamped corner, Lam's law": partial(
        corner, sge.ModifiedStrainGradient(1, 2, (0.05, 0.02, 0.1)), support=sge.Clamped
    ),
    "stiff film, ι = 0.01": partial(film, 1e3, 0.01),
    "soft core, ι = 0.02": partial(inclusion, 1e-3, 0.02),
    "heated core, ι = 0.02": partial(inclusion, 10, 0.02, heat=1e-3),
    "rubber pad, ι = 0": partial(pad, 0),
    "rubber pad, ι = 0.2": partial(pad, 0.2),
    "piezoelectric block": partial(sensor, piezo=_piezo()),
    "flexoelectric block": partial(sensor, flexo=(0.1, 0.05, 0.025)),
    "graded block": partial(block, young(lambda x: 100 ** x[0], 0.3, 0.02)),
    "block with fibres": partial(block, young(1, 0.3, 0.02), energy=_fibres),
    "footing": partial(footing, 10.0, 0),
    "point force, ι = 0.001": partial(poked, 0.001),
    "3D clamped slab, ι = 0.03": partial(slab, 0.03, dim=3),
    "3D clamped rubber slab, ι = 0.2": partial(slab, 0.2, 1e4, dim=3),
    "3D bar, ι = 0": partial(bar, young(1, 0.3, 0)),
    "3D rubber bar, ι = 0": partial(bar, young(1, 0.4999, 0)),
    "3D bar, couple stress": partial(bar, sge.ModifiedCoupleStress(1, 1.5, 0.3)),
    "3D corner, ι = 0.02": partial(corner, young(1, 0.3, 0.02), 3),
    "3D wave, ι = 0": partial(wave, 0.0, dim=3),
    "3D wave in rubber, ι = 0": partial(wave, 0.0, 1e4, dim=3),
    "3D wave, ι = 0.3": partial(wave, 0.3, dim=3),
}


def tapered_bar(iota):
    """A layer between mirrors whose modulus grows a hundredfold, under a uniform stress."""

    def make(msh):
        material = sge.Material(lambda x: 100 ** x[0], 0, iota)
        bcs = [sge.Displacement(LEFT), sge.Symmetry(BOTTOM), sge.Symmetry(TOP)]
        return sge.Problem(msh, material, bcs=[*bcs, sge.Traction(RIGHT, (1, 0))])

    return Case(make, distorted_box(2, 4, seed=1), 0.99 / np.log(100) / 4 if iota == 0 else None)


def heated_layer():
    """A layer between mirrors, with an eigenstrain along it that leaves the strain at zero."""

    def make(msh):
        heat = lambda x: [[1e-3 * np.sin(7 * x[1]), 0 * x[0]], [0 * x[0], 0 * x[0]]]  # noqa: E731
        return sge.Problem(msh, sge.Material(1, 0, 0.1), bcs=[sge.Symmetry(None)], eigenstrain=heat)

    return Case(make, distorted_box(2, 4), 1e-6 * (0.5 - np.sin(14) / 28))


def checkerboard(contrast, iota):
    def is_hard(x):
        return (x[0] < 0.5) == (x[1] < 0.5)

    def make(data):
        materials = {"hard": young(contrast, 0.3, iota), "soft": young(1, 0.3, iota)}
        return sge.Problem(data, materials, bcs=[sge.Displacement(BOTTOM), sge.Pressure(TOP, 1e-3)])

    return Case(make, with_regions(distorted_box(2, 4), hard=is_hard, soft=lambda x: ~is_hard(x)))


def periodic_cell(iota):
    def is_core(x):
        return (x[0] < 0.5) & (x[1] < 0.5)

    def make(data):
        materials = {"core": young(30, 0.2, 3 * iota), "rest": young(1, 0.45, iota)}
        cell = sge.Periodic((1, 0), (0, 1), strain=[[1e-3, 2e-3], [2e-3, 0]])
        return sge.Problem(data, materials, bcs=[cell])

    msh = from_arrays(*box_arrays(2, 4, 0))
    return Case(make, with_regions(msh, core=is_core, rest=lambda x: ~is_core(x)))


def bridge(iota):
    """A beam on two pins, with a point force in its middle."""

    def make(msh):
        bcs = [sge.Displacement((0, 0)), sge.Displacement((4, 0), components=1)]
        bcs.append(sge.PointForce((2, 1), (0, -1e-4)))
        return sge.Problem(msh, young(1, 0.3, iota), bcs=bcs)

    return Case(make, distorted_box(2, (8, 2), transform=lambda p: p * (4, 1)))


def sandwich():
    """Steel faces on a rubber core, in SI units."""

    def make(data):
        materials = {"face": young(200e9, 0.3, 2e-6), "core": young(3e6, 0.4995, 10e-6)}
        bcs = [sge.Clamped(LEFT), sge.Traction(plane(0, 2e-3), (0, 1e3))]
        return sge.Problem(data, materials, bcs=bcs)

    def is_core(x):
        return np.abs(x[1] - 1e-4) < 8e-5

    msh = layered([2e-3], [8], [0, 2e-5, 1.8e-4, 2e-4], [1, 1, 1])
    return Case(make, with_regions(msh, core=is_core, face=lambda x: ~is_core(x)))


def actuator():
    """A flexoelectric cantilever under a voltage and a load, in SI units."""

    def make(msh):
        ceramic = sge.Dielectric(young(100e9, 0.37, 50e-9), 11e-9, flexo=(2e-6, 3e-6, -0.5e-6))
        bcs = [sge.Displacement(LEFT), sge.Traction(plane(0, 3e-6), (0, 2e7))]
        bcs += [sge.Electrode(BOTTOM), sge.Electrode(plane(1, 0.5e-6), 1.0)]
        return sge.Problem(msh, ceramic, bcs=bcs)

    return Case(make, distorted_box(2, (8, 2), transform=lambda p: p * (3e-6, 0.5e-6)))


def laminate(dim=3):
    """Two bonded layers in shear: see `shear_layers`."""
    materials = [sge.Material(1, 1.5, 0.05), sge.Material(50, 75, 0.2)]

    def make(data):
        bcs = [sge.Displacement(BOTTOM), sge.Traction(TOP, 1e-3 * np.eye(dim)[0])]
        bcs.append(sge.Periodic(*np.eye(dim)[::2]))
        return sge.Problem(data, dict(zip(("low", "high"), materials, strict=True)), bcs=bcs)

    msh = from_arrays(*box_arrays(dim, 2, 0))
    moved = shear_layers(np.array(1.0), (0.5, 0.5), materials, 1e-3)
    data = with_regions(msh, low=lambda x: x[1] < 0.5, high=lambda x: x[1] > 0.5)
    return Case(make, data, 1e-3 * moved / 2)


def thin_plate():
    def make(msh):
        bcs = [sge.Pressure(plane(2, 1), 1e-7), sge.Displacement(LEFT), sge.Displacement(BOTTOM)]
        bcs += [sge.Symmetry(plane(axis, 15)) for axis in (0, 1)]
        return sge.Problem(msh, young(1, 0.3, 0), bcs=bcs)

    return Case(make, distorted_box(3, (4, 4, 1), transform=lambda p: p * (15, 15, 1)))


def _crystal():
    voigt = np.diag([100.0, 3, 3, 1, 1, 1])
    voigt[:3, :3] += 1
    return sge.Anisotropic(voigt, iota=0.01).rotated([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])


def _quartic(f):
    return 300 * ufl.inner(f.strain, f.strain) ** 2 * f.dx()


def _skin():
    return [sge.SurfaceElasticity(LEFT, 30, 0), sge.SurfaceElasticity(RIGHT, 30, 0)]


HARD = {
    "graded bar, ι = 0": partial(tapered_bar, 0),
    "graded bar, ι = 0.5": partial(tapered_bar, 0.5),
    "heated layer": heated_layer,
    "checkerboard, ι = 0": partial(checkerboard, 100, 0),
    "checkerboard, ι = 0.01": partial(checkerboard, 1e4, 0.01),
    "periodic cell": partial(periodic_cell, 0.01),
    "beam on pins, ι = 0.01": partial(bridge, 0.01),
    "sandwich beam in SI units": sandwich,
    "flexoelectric beam in SI units": actuator,
    "beam of length 300": partial(cantilever, young(1, 0.45, 0.05), 300, 4),
    "crack in a crystal": partial(crack, _crystal()),
    "crack in rubber, ι = 0.1": partial(crack, sge.Material(1, 1e7, 0.1)),
    "crack in plane stress, ι = 3": partial(crack, young(1, 0.49, 3), plane_stress=True),
    "corner, Mindlin's law": partial(corner, sge.Mindlin(1, 1, (0, 0.01, 0, 0.004, 0.001))),
    "auxetic corner": partial(corner, young(1, -0.8, 0.003), support=sge.Clamped),
    "hard core in rubber": partial(inclusion, 1e5, 0.03, 0.4999),
    "heated core, elastic gradient": partial(inclusion, 0.1, 0.1, heat=1e-3, gradient_of="elastic"),
    "thin rubber pad": partial(pad, 0.02, 1e3, 30),
    "block with a quartic term": partial(block, young(1, 0.3, 0.01), energy=_quartic),
    "block with a stiff skin": partial(block, young(1, 0.3, 0), _skin),
    "graded footing": partial(footing, lambda x: 0.1 * 30 ** x[0], 0.02),
    "3D laminate": laminate,
    "3D hard wave, ι = 0.03": partial(wave, 0.03, 10, dim=3),
    "3D thin plate": thin_plate,
    "3D bar, ι = 0.2": partial(bar, young(1, 0.3, 0.2)),
    "3D corner, couple stress": partial(corner, sge.ModifiedCoupleStress(1, 1.5, 0.1), 3),
}


def box_frequencies(sides, lmbda, iota, g, count):
    """Standing waves between mirrors, with μ = ρ = 1."""
    found = []
    for numbers in itertools.product(range(7), repeat=len(sides)):
        k, varying = np.linalg.norm(np.pi * np.divide(numbers, sides)), np.count_nonzero(numbers)
        speeds = [np.sqrt(lmbda + 2)] * int(varying > 0) + [1] * max(varying - 1, 0)
        found += [c * k * np.sqrt((1 + (iota * k) ** 2) / (1 + (g * k) ** 2)) for c in speeds]
    return np.sort(found)[:count] / (2 * np.pi)


def ringing_box(iota, g=0.0, lmbda=1.5, dim=2, count=6):
    """The unit box between mirrors, most of whose frequencies are repeated."""
    material = sge.Material(1, lmbda, iota, density=1, inertia_length=g)
    make = partial(sge.natural_modes, material=material, bcs=[sge.Symmetry(None)], count=count)
    return Case(make, distorted_box(dim, 2), box_frequencies([1] * dim, lmbda, iota, g, count))


def ringing(mesh, material, bcs=(), count=4):
    return Case(lambda own: sge.natural_modes(own, material, bcs, count), mesh())


def _strip(length, thickness, along):
    return distorted_box(2, (along, 2), transform=lambda p: p * (length, thickness))


def _quartz():
    return sge.Dielectric(young(1, 0.3, 0.02, density=1), 1.0, piezo=_piezo())


VIBRATING = {
    "box, ι = 0": partial(ringing_box, 0),
    "rubber box, ι = 0.1, with micro-inertia": partial(ringing_box, 0.1, 0.2, 1e6),
    "free corner, with three rigid modes": partial(
        ringing, partial(ell_shape, 2, 4), young(1, 0.3, 0.01, density=1), count=6
    ),
    "silicon cantilever in SI units": partial(
        ringing,
        partial(_strip, 50e-6, 1e-6, 6),
        young(170e9, 0.22, 0.1e-6, density=2330),
        [sge.Clamped(LEFT)],
    ),
    "graded density": partial(
        ringing,
        partial(distorted_box, 2, 4),
        young(1, 0.3, 0, density=lambda x: 100 ** x[0]),
        [sge.Displacement(LEFT)],
        count=1,
    ),
    "piezoelectric block": partial(
        ringing,
        partial(distorted_box, 2, 4),
        _quartz(),
        [sge.Displacement(BOTTOM), sge.Electrode(BOTTOM), sge.FloatingElectrode(TOP)],
    ),
    "block on springs, couple stress": partial(
        ringing,
        partial(distorted_box, 2, 4),
        sge.ModifiedCoupleStress(1, 1.5, 0.1, density=1),
        [sge.Foundation(BOTTOM, 3.0)],
    ),
    "3D box, ι = 0.02": partial(ringing_box, 0.02, dim=3, count=3),
}


def _quarter(name, **parameters):
    return sge.read_mesh(MESHES / f"{name}.geo", parameters=parameters)


def _mirrors():
    return [sge.Symmetry("left"), sge.Symmetry("bottom")]


def tube(iota, lmbda=1.5):
    material = sge.Material(1, lmbda, iota)
    moved = Radial(2, [1, 2], [material], 1e-3).displacement(np.ones(1))[0]

    def make(data):
        return sge.Problem(data, material, bcs=[*_mirrors(), sge.Pressure("inner", 1e-3)])

    return Case(make, _quarter("tube", h=1), 1e-3 * moved * np.pi / 4)


def bonded_ring(contrast, iota):
    materials = {"fibre": young(contrast, 0.2, iota), "matrix": young(1, 0.35, iota)}
    radial = Radial(2, [0, 1, 1.5], list(materials.values()), outer_pressure=1e-3)

    def make(data):
        return sge.Problem(data, materials, bcs=[*_mirrors(), sge.Pressure("outer", 1e-3)])

    moved = radial.displacement(np.array([1.5]))[0]
    return Case(make, _quarter("fibre", h=0.6, outer=1.5), -1e-3 * moved * 1.5 * np.pi / 4)


def holed_plate(iota):
    def make(data):
        bcs = [*_mirrors(), sge.Traction("top", (0, 1e-3))]
        return sge.Problem(data, young(1, 0.3, iota), bcs=bcs)

    return Case(make, _quarter("plate", h=0.5, width=1.3))


def hollow_ball(iota):
    material = sge.Material(1, 1.5, iota)
    moved = Radial(3, [1, 2], [material], 1e-3).displacement(np.ones(1))[0]

    def make(data):
        return sge.Problem(
            data, material, bcs=[sge.Symmetry("planes"), sge.Pressure("inner", 1e-3)]
        )

    return Case(make, _quarter("shell", h=0.8), 1e-3 * moved * np.pi / 4)


def _wire(length):
    with tempfile.TemporaryDirectory() as folder:
        script = OCC + f"Cylinder(1) = {{0, 0, 0, 0, 0, {length}, 1}};\n"
        return meshed(Path(COMM.bcast(folder)), script, 0.8, bare=False)


def twisted_wire(material, gain):
    """A wire of unit radius and length with a twist of 1e-3, and its torque's gain from ι."""

    def make(data):
        x = ufl.SpatialCoordinate(data.mesh)
        turn = 1e-3 * ufl.as_vector([-x[1], x[0], 0])
        bcs = [sge.Clamped(plane(2, 0), 0, -turn), sge.Clamped(plane(2, 1), turn, turn)]
        return sge.Problem(data, material, bcs=bcs)

    return Case(make, _wire(1), 1e-6 * np.pi / 4 * (1 + gain))


def ringing_wire():
    """A wire that is held at one end. Its third mode is the torsion, whose frequency is known."""
    material = sge.Material(1, 1.5, 0, density=1)
    make = partial(
        sge.natural_modes, material=material, bcs=[sge.Displacement(plane(2, 0))], count=3
    )
    return Case(make, _wire(3), np.array([np.nan, np.nan, 1 / 12]))


CURVED = {
    "tube, ι = 0": partial(tube, 0),
    "tube, ι = 0.3": partial(tube, 0.3),
    "rubber tube, ι = 0.02": partial(tube, 0.02, 1e5),
    "ring on a stiff core, ι = 0.05": partial(bonded_ring, 100, 0.05),
    "ring on a soft core, ι = 0": partial(bonded_ring, 0.01, 0),
    "plate with a hole, ι = 0": partial(holed_plate, 0),
    "plate with a hole, ι = 0.1": partial(holed_plate, 0.1),
    "3D hollow ball, ι = 0.1": partial(hollow_ball, 0.1),
    "3D twisted wire, ι = 0.1": partial(twisted_wire, sge.Material(1, 1.5, 0.1), 0.04),
    "3D twisted wire, couple stress": partial(
        twisted_wire, sge.ModifiedCoupleStress(1, 1.5, 0.5), 1.5
    ),
    "3D wire's torsional frequency": ringing_wire,
}


def drawn(seed):
    """A problem of two materials, whose shape, laws, support and load are drawn at random."""
    rng = np.random.default_rng(seed)
    width = 10 ** rng.uniform(-0.3, 1.2)
    slant = rng.uniform(-0.6, 0.6)
    points, cells = box_arrays(2, (2 * round(1 + width), 4), 0.25, seed)
    if rng.random() < 0.5:  # a step
        centres = points[cells].mean(axis=1)
        used, cells = np.unique(cells[centres.min(axis=1) < 0.5], return_inverse=True)
        points = points[used]
    msh = from_arrays(points @ [[width, slant * width], [0, 1]], cells.reshape(-1, 3))

    def law():
        mu = 10 ** rng.uniform(-1.5, 1.5)
        lmbda = mu * rng.choice([0, 1.5, 20, 1e4])
        length = 10 ** rng.uniform(-3, 0)
        laws = [sge.Material(mu, lmbda, 0), *[sge.Material(mu, lmbda, length)] * 2]
        laws.append(sge.ModifiedCoupleStress(mu, lmbda, length))
        laws.append(sge.ModifiedStrainGradient(mu, lmbda, tuple(length * rng.random(3))))
        return laws[rng.integers(len(laws))]

    def is_low(x):
        return x[1] - slant * x[0] < 0.5

    materials = {"low": law(), "high": law()}
    support = (sge.Displacement, sge.Clamped)[rng.integers(2)](LEFT)
    vector = 1e-5 * rng.normal(size=2)
    loadings = [
        {"bcs": [support, sge.Traction(plane(0, width), vector)]},
        {"bcs": [support, sge.Displacement(plane(0, width), vector)]},
        {"bcs": [support], "body_force": vector},
        {"bcs": [support], "eigenstrain": {"high": vector[0]}},
    ]
    make = partial(sge.Problem, material=materials, **loadings[rng.integers(len(loadings))])
    return Case(make, with_regions(msh, low=is_low, high=lambda x: ~is_low(x)))


def value_of(result):
    """The stored energy of a solution, or the frequencies of some modes."""
    is_static = isinstance(result, sge.Solution)
    return np.array([result.strain_energy.total]) if is_static else result.frequencies


def true_error(result, exact):
    """The largest relative error. That of a frequency that should be zero is the frequency."""
    exact = np.atleast_1d(exact)
    return np.nanmax(np.abs(value_of(result) - exact) / np.where(exact == 0, 1, np.abs(exact)))


def reference(case, max_unknowns):
    """The closed form, or else the value on a fine mesh, and that value's estimated error.

    The mesh is first refined everywhere, so that an error which the estimate misses shrinks too.
    """
    if case.exact is not None:
        return case.exact, 0.0
    domain = Domain(case.mesh)
    geometry = domain.geometry
    sizes = geometry.diameters[: geometry.num_owned, None] * np.ones(domain.dim + 1)
    shape = true_shape(geometry, domain.heritage, np.zeros(len(geometry.volumes), dtype=int))
    finer = refined(domain, sizes / (6 if domain.dim == 2 else 2), shape)
    result = sge.solve_adaptively(case.make, finer, 3e-6, goal="energy", max_unknowns=max_unknowns)
    return value_of(result), result.history[-1].estimate
