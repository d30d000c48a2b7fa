"""The rigid motions of the pieces of a mesh that the supports leave free."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from mpi4py import MPI

import numpy as np
import scipy.linalg

from sgemorley.arrays import Floats, Ints, Mask, diagonal_sums, outer
from sgemorley.mesh.domain import Domain
from sgemorley.model.energy.form_energy import FormEnergy
from sgemorley.model.energy.integrals import Values
from sgemorley.model.prescriptions import Prescription
from sgemorley.model.supports import Supports
from sgemorley.morley.nodes import Nodes
from sgemorley.parallel import format_point, largest, reject_at, total

_FREE = 1e-11  # a motion is free if the supports resist it by less than this fraction
# Loads balance if their resultant is below this fraction of their sum. On a polygon, those that
# balance on the true shape miss by a little.
_BALANCED = 1e-3
_ROUND_OFF = 1e-13  # the fraction of their sum that forces may leave when they cancel
# On a curved surface, springs hold a motion only if the squared cosine of its angle with them
# exceeds this. Less comes of the error of the normals, as for a shaft in a sleeve.
_SLIPPING = 1e-5
HOLD_SOFTLY = "Hold that motion with a support, or with a Foundation that is too soft to matter."


class Holds:
    """All that keeps a body from moving rigidly: its supports, and terms such as springs.

    Args:
        points: The fields at which a term's stiffness counts. Default: the undeformed body's.
    """

    def __init__(
        self,
        domain: Domain,
        nodes: Nodes,
        supports: Supports,
        energies: Sequence[FormEnergy],
        is_curved: bool,
        points: Mapping[FormEnergy, Values] | None = None,
    ):
        self.domain = domain
        self.nodes = nodes
        self.supports = supports
        self._energies = [energy for energy in energies if energy.has_stiffness]
        self._points = points or {energy: energy.zeros() for energy in self._energies}
        self.may_change = not all(energy.is_quadratic for energy in energies)
        self._least = _SLIPPING if is_curved else _FREE

    def resistance(self) -> tuple[Floats, Floats, Floats]:
        """Each piece's matrix on (a, ω) in u = a + ω × (x - centre)/extent, centre and extent."""
        result = self._resistance(with_terms=False)
        is_loose = np.linalg.eigvalsh(result[0])[:, 0] <= _FREE * diagonal_sums(result[0])
        return self._resistance(with_terms=True) if is_loose.any() and self._energies else result

    def _resistance(self, with_terms: bool) -> tuple[Floats, Floats, Floats]:
        domain = self.domain
        geometry = domain.geometry
        cells, x, normals, projectors, is_ridge = self._held_places()
        term_cells, stiffness = self._stiffness if with_terms else (cells[:0], None)
        pieces = domain.pieces[1]

        # Measure x from the holds' centre and in their extent, so that units do not matter.
        holding = np.append(cells[is_ridge], term_cells)
        points = np.vstack([x[is_ridge], geometry.centres[term_cells]])
        counts = self._by_piece(holding, np.ones(len(holding)))
        weights = 1 / counts[pieces[holding]]
        centres = self._by_piece(holding, weights[:, None] * points)
        squares = np.sum((points - centres[pieces[holding]]) ** 2, axis=1)
        extents = np.sqrt(self._by_piece(holding, weights * squares))
        extents = np.maximum(
            extents, self._by_piece(holding, weights * geometry.diameters[holding])
        )
        arms = (points - centres[pieces[holding]]) / extents[pieces[holding], None]

        normals[is_ridge] = arms[: is_ridge.sum()]
        motions = rigid_motions(normals, is_ridge)
        resistance = self._by_piece(cells, motions.transpose(0, 2, 1) @ projectors @ motions)
        sizes = np.maximum(diagonal_sums(resistance), 1)[:, None, None]
        resistance += sizes * _resistance_of_lattice(geometry.lattice)
        if stiffness is not None:
            own = arms[is_ridge.sum() :], extents[pieces[term_cells]]
            resistance += sizes * self._of_terms(term_cells, stiffness, *own)
        return resistance, centres, extents

    def _held_places(self) -> tuple[Ints, Floats, Floats, Floats, Mask]:
        """For each held node of a cell: the cell, its point, normal and projector, and its kind."""
        geometry = self.domain.geometry
        nodes = self.nodes
        held = self.supports.grounded_nodes
        cells, entities = np.nonzero(held.any(axis=(1, 2))[nodes.of_cells[: geometry.num_owned]])
        node = nodes.of_cells[cells, entities]
        normals = geometry.normals[cells, np.maximum(entities - nodes.num_ridges, 0)]
        walls = self.supports.sliding  # a sliding facet counts like a ridge at its centre
        return (
            np.append(cells, self.domain.boundary.cells[walls.facets]),
            np.vstack([nodes.ridge_centres()[node], walls.points]),
            np.vstack([normals, walls.normals]),
            np.vstack([held[node], outer(walls.normals)]),
            np.append(entities < nodes.num_ridges, walls.facets >= 0),
        )

    @cached_property
    def _stiffness(self) -> tuple[Ints, Floats]:
        """The cells in which a term resists rigid motions, and its matrix on the motions."""
        cells = np.concatenate([energy.cells for energy in self._energies])
        blocks = np.concatenate([own.rigid_stiffness(self._points[own]) for own in self._energies])
        resists = blocks.any(axis=(1, 2))
        return cells[resists], blocks[resists]

    def _of_terms(self, cells: Ints, stiffness: Floats, arms: Floats, extents: Floats) -> Floats:
        """For each piece, a matrix of about unit size that vanishes on the motions that slip."""
        dim = arms.shape[1]
        count = stiffness.shape[1]
        translations = rigid_motions(arms, np.ones(len(arms), dtype=bool))
        motions = np.hstack([translations, np.eye(count)[dim:] / extents[:, None, None]])
        found = self._by_piece(cells, motions.transpose(0, 2, 1) @ stiffness @ motions)
        # The most that these springs could give, were they as stiff in every direction.
        sizes = np.abs(diagonal_sums(stiffness[:, :dim, :dim]))[:, None, None]
        most = self._by_piece(cells, sizes * translations.transpose(0, 2, 1) @ translations)
        result = np.zeros(found.shape)
        for piece in np.flatnonzero(found.any(axis=(1, 2))):
            values, vectors = np.linalg.eigh(found[piece])
            absolute = (vectors * np.abs(values)) @ vectors.T
            scale = absolute + most[piece]
            scale += 1e-5 * np.trace(scale) * np.eye(count)
            cosines, modes = scipy.linalg.eigh(absolute, scale)
            slipping = scipy.linalg.orth(modes[:, cosines <= self._least])
            result[piece] = np.eye(count) - slipping @ slipping.T
        return result

    def _by_piece(self, cells: Ints, values: Floats) -> Floats:
        count, pieces = self.domain.pieces
        sums = np.zeros((count, *values.shape[1:]))
        np.add.at(sums, pieces[cells], values)
        return total(self.domain.comm, sums)


def _resistance_of_lattice(lattice: Floats) -> Floats:
    """The matrix on rigid motions with which a periodic body resists turning its lattice."""
    directions = lattice / np.linalg.norm(lattice, axis=1, keepdims=True)
    motions = rigid_motions(directions, np.zeros(len(lattice), dtype=bool))
    return np.einsum("aim,ain->mn", motions, motions)  # a: vector, i: direction, m, n: motions


def rigid_motions(arms: Floats, ridge: Mask) -> Floats:
    """The rigid motions as columns: their value on a ridge, or normal derivative on a facet."""
    dim = arms.shape[1]
    axes = np.eye(3)[2:] if dim == 2 else np.eye(3)
    turns = np.cross(axes, np.pad(arms, ((0, 0), (0, 3 - dim)))[:, None]).transpose(0, 2, 1)
    return np.concatenate([ridge[:, None, None] * np.eye(dim), turns[:, :dim]], axis=2)


def pin_rigid_motions(holds: Holds) -> list[Floats]:
    """Hold one component of one ridge for each free motion, and return the motions."""
    domain = holds.domain
    nodes = holds.nodes
    comm = domain.comm
    geometry = domain.geometry
    dim = domain.dim
    resistance, centres, extents = holds.resistance()
    pieces = _pieces_of_nodes(domain, nodes)
    arms = nodes.positions()
    arms -= centres[pieces] * ~nodes.is_slot[:, None]
    ridges = nodes.of_cells[: geometry.num_owned, : nodes.num_ridges]
    motions = []
    pins = []
    for piece, matrix in enumerate(resistance):
        free = _null_vectors(matrix, _FREE * np.trace(matrix))
        if len(free) == 0:
            continue
        own = pieces == piece
        if extents[piece] == 0:  # nothing holds it
            own_ridges = own & ~nodes.is_slot
            sums = total(comm, np.append(arms[own_ridges].sum(axis=0), own_ridges.sum()))
            arms[own_ridges] -= sums[:-1] / sums[-1]
        values = rigid_motions(arms / (extents[piece] or geometry.length), ~nodes.is_slot) @ free.T
        values[~own] = 0
        motions += list(values[: nodes.index_map.size_local].transpose(2, 0, 1))
        left = values[ridges] * ~holds.supports.on_plates[ridges, None, None]
        for _ in free:
            # Gaussian elimination, with the pivot where the remaining motions are largest.
            sizes = np.linalg.norm(left, axis=3)
            root = comm.allreduce((sizes.max(initial=0), comm.rank), MPI.MAXLOC)[1]
            pivot = None
            if comm.rank == root:
                pins.append(np.unravel_index(sizes.argmax(), sizes.shape))
                pivot = left[pins[-1]] / sizes.max()
            pivot = comm.bcast(pivot, root)
            left = left - (left @ pivot)[..., None] * pivot
    cells, entities, axes = np.array(pins, dtype=np.int64).reshape(-1, 3).T
    held = outer(np.eye(dim)[axes])
    rows = (np.full(len(cells), -1), cells, entities, ridges[cells, entities], held)
    holds.supports.add([Prescription("A pin", 0, tuple(range(dim)), False, *rows, None, False)])
    return motions


def _pieces_of_nodes(domain: Domain, nodes: Nodes) -> Ints:
    pieces = np.zeros(len(nodes.is_slot), dtype=np.int64)
    pieces[nodes.of_cells] = domain.pieces[1][:, None]
    return pieces


def drives(comm: MPI.Comm, motion: Floats, forces: Floats, gross: float) -> bool:
    """Whether forces on the owned nodes do work in a motion, beyond a polygon's misfit.

    Args:
        gross: The sum of the forces that have cancelled on the nodes, and left their round-off.
    """
    reach = np.linalg.norm(motion, axis=1)
    work, most = total(comm, [np.vdot(motion, forces), reach @ np.linalg.norm(forces, axis=1)])
    return bool(abs(work) > _BALANCED * most + _ROUND_OFF * gross * largest(comm, reach))


def require_balance(
    domain: Domain, nodes: Nodes, motions: list[Floats], forces: Floats, gross: float
) -> None:
    """Raise ValueError, with their resultant, if forces drive a free motion. See `drives`."""
    comm = domain.comm
    dim = domain.dim
    owned = slice(len(forces))
    for motion in motions:
        if not drives(comm, motion, forces, gross):
            continue
        pieces = _pieces_of_nodes(domain, nodes)[owned]
        piece = largest(comm, 1.0 * pieces[motion.any(axis=1)])
        tests = rigid_motions(nodes.positions()[owned], ~nodes.is_slot[owned])[pieces == piece]
        # n: node, i: direction, m: motion.
        terms = np.einsum("nim,ni->nm", tests, forces[pieces == piece])
        sums, scales = total(comm, [terms.sum(axis=0), np.abs(terms).sum(axis=0)])
        sums[np.abs(sums) < 1e-10 * scales] = 0
        moment = f"{sums[2]:.6g}" if dim == 2 else format_point(sums[3:])
        body = "the body" if domain.pieces[0] == 1 else "the piece of the mesh at {where}"
        reject_at(
            comm,
            domain.geometry.centres[domain.pieces[1] == piece],
            f"The loads on {body} are not balanced, and no support takes the rest. Their resultant "
            f"is the force {format_point(sums[:dim])}, with the moment {moment} about the origin. "
            "Balance them, or add a support. A term that acts only across a gap is none.",
        )


def require_no_rigid_motion(holds: Holds) -> None:
    """Raise ValueError, naming the motion, if u = a + ω × x passes all supports of a piece."""
    advice = (
        "Hold it with Displacement, Clamped, Symmetry or Foundation. If its loads balance, add "
        "Free()."
    )
    if holds.may_change:
        advice += " If a term takes hold only later, as across a gap, add a very soft Foundation."
    _reject_rigid_motions(holds, "The supports leave", advice)


def require_still_held(holds: Holds) -> None:
    """Raise ValueError, naming the motion, if a term that held a piece has let go of it."""
    _reject_rigid_motions(holds, "A term has let go, as in a lift-off, and left", HOLD_SOFTLY)


def _reject_rigid_motions(holds: Holds, cause: str, advice: str) -> None:
    domain = holds.domain
    count, piece_of_cell = domain.pieces
    resistance, centres, extents = holds.resistance()
    threshold = _FREE * diagonal_sums(resistance)
    loose = np.flatnonzero(np.linalg.eigvalsh(resistance)[:, 0] <= threshold)
    if len(loose):
        k = loose[0]
        names = _free_motions(resistance[k], threshold[k], centres[k], extents[k])
        body = "the body" if count == 1 else "the disconnected piece of the mesh at {where}"
        reject_at(
            domain.comm,
            domain.geometry.centres[piece_of_cell == k],
            f"{cause} {body} free to move rigidly: {'; '.join(names)}. {advice}",
        )


def _free_motions(resistance: Floats, threshold: float, centre: Floats, extent: float) -> list[str]:
    dim = len(centre)
    sliding = resistance[:dim, :dim]
    coupling = resistance[:dim, dim:]
    names = [f"translation along {_direction(a)}" for a in _null_vectors(sliding, threshold)]
    # A rotation is free if some translation added to it gets past the supports.
    follow = -np.linalg.pinv(sliding, rcond=_FREE, hermitian=True) @ coupling
    for omega in _null_vectors(resistance[dim:, dim:] + coupling.T @ follow, threshold):
        axis = np.pad(omega, (3 - len(omega), 0))
        offset = extent * np.cross(axis, np.pad(follow @ omega, (0, 3 - dim)))[:dim]
        pivot = centre + offset
        through = format_point(np.where(np.abs(pivot) > 1e-9 * extent, pivot, 0))
        about = "" if dim == 2 else f"the axis along {_direction(axis)} through "
        names.append(f"rotation about {about}{through}")
    return names


def _null_vectors(matrix: Floats, threshold: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    null = vectors[:, values <= threshold]
    on_axes = np.isclose(np.sum(null**2, axis=1), 1)
    return np.eye(len(matrix))[on_axes] if on_axes.sum() == null.shape[1] else null.T


def _direction(vector: Floats) -> str:
    vector = np.round(vector * np.sign(vector[np.argmax(np.abs(vector))]), 6)
    return "xyz"[np.argmax(vector)] if np.count_nonzero(vector) == 1 else format_point(vector)
