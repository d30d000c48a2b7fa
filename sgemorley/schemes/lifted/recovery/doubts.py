"""The errors of the energy that the roughness of the fields does not show."""

import numpy as np
from petsc4py import PETSc

from sgemorley.arrays import Floats, Ints
from sgemorley.model.model import Model
from sgemorley.parallel import on_any_rank, with_ghosts
from sgemorley.schemes.interface import EnergyDoubts
from sgemorley.schemes.lifted.constants import (
    ENERGY_OF_JUMPS,
    ENERGY_OF_RUBBER_JUMPS,
    ENERGY_OF_SLIVERS,
    ENERGY_OF_SPRINGS,
)
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.recovery.hidden import unbalanced_double_forces
from sgemorley.schemes.lifted.terms.half_spaces import layer_compliance
from sgemorley.schemes.lifted.terms.springs import Springs
from sgemorley.schemes.lifted.terms.term import SURFACE, Results


def energy_doubts(
    springs: Springs, loading: Loading, results: Results, on_nodes: PETSc.Vec
) -> EnergyDoubts:
    """The doubts of a solution, given the whole derivative with respect to the nodes."""
    model = springs.model
    # The exact solution has no jumps, so all that the penalty stores is an error.
    first, second = results.penalties
    of_first, of_second = ENERGY_OF_JUMPS[model.dim]
    is_rubber = model.materials.rubbery[: len(first)]
    classical = np.where(is_rubber, ENERGY_OF_RUBBER_JUMPS[model.dim], of_first) * first
    gradient = of_second * second + _of_layers(springs, loading, results) + results.misfits
    if model.shape.is_curved:
        classical += _of_shape(model, results)
    return EnergyDoubts(classical, gradient, *_concentrations(model, loading, on_nodes))


def _of_layers(springs: Springs, loading: Loading, results: Results) -> Floats:
    """The energy of the layers that is missed or miscounted in each owned cell.

    At a free face the cells miss the energy c R·A⁻¹R/2 of the unbalanced double traction R, with
    the c of the springs. A spring does store that energy, but errs by the share ι/√(ι² + H²/12).
    """
    model = springs.model
    geometry = model.geometry
    boundary = model.boundary
    materials = model.materials
    squares = materials.iota**2 + materials.couplings[1]  # a field widens the layer
    constants = np.column_stack([squares, materials.mu, materials.modulus])
    faces = (boundary.cells, boundary.sides)
    on_faces = unbalanced_double_forces(model, loading, results.double_stress)
    missed = _layer_energies(model, faces, constants[boundary.cells], boundary.heights, on_faces)
    result = np.zeros(geometry.num_owned)
    np.add.at(result, boundary.cells, missed)
    if on_any_rank(model.comm, len(springs.cells)):
        facets = (springs.cells, springs.sides)
        forces = np.broadcast_to(results.double_forces, springs.normals.shape)  # a tangent has none
        sides = zip(springs.on_both_sides(constants), springs.half_spaces, strict=True)
        for (beside, side), exists in zip(sides, (True, ~springs.on_wall), strict=True):
            stored = _layer_energies(model, facets, beside, side.heights, forces)
            shares = np.sqrt(beside[:, 0] / (beside[:, 0] + side.heights**2 / 12)) * exists
            np.add.at(result, springs.cells, ENERGY_OF_SPRINGS[model.dim] * shares * stored)
    return result


def _layer_energies(
    model: Model, facets: tuple[Ints, Ints], constants: Floats, heights: Floats, forces: Floats
) -> Floats:
    """|F| c R·A⁻¹R/2 on some facets, from each one's ι², μ and λ + 2μ, and its force |F| R."""
    squares, mu, modulus = constants.T
    pushed = np.sum(forces * model.geometry.normals[facets], axis=1) ** 2
    sheared = np.maximum(np.sum(forces**2, axis=1) - pushed, 0)
    works = (pushed / modulus + sheared / mu) / model.geometry.areas[facets]
    return layer_compliance(squares, heights) * works / 2


def _of_shape(model: Model, results: Results) -> Floats:
    """The energy in the volume that the slivers of each owned cell miss.

    That is what they have lost by being shortened, and a part of order δ²/H on each area.
    """
    geometry = model.geometry
    owned = slice(geometry.num_owned)
    cells, sides = facets = np.nonzero(model.body.has_sliver)
    heights = model.shape.heights(cells, sides, geometry.normals[facets])
    depths = heights.sum(axis=1) * (2 / 3 if model.dim == 2 else 1 / 3)
    missed = np.abs(depths * geometry.areas[facets] - model.body.slivers[facets])
    missed += ENERGY_OF_SLIVERS * depths**2 * (geometry.areas / geometry.heights)[facets]
    densities = np.abs(results.energies[:SURFACE].sum(axis=0)) / geometry.volumes[owned]
    return densities * np.bincount(cells, missed, geometry.num_owned)


def _concentrations(
    model: Model, loading: Loading, on_nodes: PETSc.Vec
) -> tuple[Ints, Floats, Floats]:
    """The cells at concentrated forces, with the forces' energies and factors: see EnergyDoubts.

    Around a line force, each halving of the distance adds the same energy, down to ι. Around a
    point in 3D it adds twice as much as the one before.
    """
    pins, of_pins = _pins(model, on_nodes)
    work = loading.case.work
    lines = np.concatenate([pins, *(work.line_cells if work else [])])
    cells = np.concatenate([lines, *(work.point_cells if work else [])])
    if not len(cells):
        return cells, np.zeros(0), np.zeros(0)
    along_x = np.broadcast_to(np.eye(model.dim)[0], (len(cells), model.dim))
    is_bounded = ~model.materials.unresisted(cells, along_x).any(axis=(1, 2))
    ratios = np.full(len(cells), np.inf)
    bounded = cells[is_bounded]
    ratios[is_bounded] = model.geometry.diameters[bounded] / model.materials.iota[bounded]
    is_logarithmic = (np.arange(len(cells)) < len(lines)) | (model.dim == 2)
    factors = 1 + np.where(is_logarithmic, np.log1p(ratios), ratios) / 2
    return cells, np.pad(of_pins, (0, len(cells) - len(pins)), constant_values=np.inf), factors


def _pins(model: Model, on_nodes: PETSc.Vec) -> tuple[Ints, Floats]:
    """The owned cells at the pins, and P²/(μ hᵈ⁻²) for the force P that each one's pin takes."""
    held = [p for p in model.supports.prescriptions if p.takes_force and not p.derivative]
    if not on_any_rank(model.comm, [np.any(p.facets < 0) for p in held]):
        return np.zeros(0, dtype=np.int64), np.zeros(0)
    forces = with_ghosts(model.nodes.index_map, on_nodes.array_r.reshape(-1, model.dim))
    cells = np.concatenate([p.cells[p.facets < 0] for p in held])
    taken = np.concatenate([(p.projectors @ forces[p.nodes, :, None])[p.facets < 0] for p in held])
    stiffness = model.materials.mu[cells] * model.geometry.diameters[cells] ** (model.dim - 2)
    return cells, np.sum(taken**2, axis=(1, 2)) / stiffness
