"""The maps of the rigid plates. A plate is a support whose data are unknowns.

The *amounts* are the multiples of each plate's allowed motions. Rank 0 owns them all.
"""

import numpy as np
import scipy.linalg
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.operators import Factor, Operator
from sgemorley.arrays import Floats
from sgemorley.mesh.geometry import cross
from sgemorley.model.loads import Work
from sgemorley.model.model import Model
from sgemorley.model.rigid import rigid_motions
from sgemorley.parallel import count_before, total
from sgemorley.schemes.lifted.kinematics.lifting import Lifting


class PlateMaps:
    """Sparse maps to and from the amounts.

    Args:
        traces: From the nodes to the traces, with every plate at rest.

    Attributes:
        count: The number of amounts.
        motions: From the nodes to the amounts, for ridges that follow their plates.
        walls: From the amounts to the traces of the plates' own displacement.
        places: From the amounts to as many held entries of the nodes, which can store them.
        mass: The plates' mass, on the nodes.
    """

    def __init__(self, model: Model, lifting: Lifting, traces: Operator):
        assert model.plates is not None
        self._model = model
        self._plates = plates = model.plates
        self._freedoms = scipy.linalg.block_diag(*plates.freedoms)
        self.count = self._freedoms.shape[1]
        owned = model.nodes.index_map.size_local
        is_ridge = ~model.nodes.is_slot[:owned]
        ridges = []
        walls = []
        for number, freedoms in enumerate(plates.freedoms):
            arms = model.nodes.positions()[:owned] - is_ridge[:, None] * plates.centres[number]
            slots = lifting.boundary_slots[plates.facets[number]]
            for motion in freedoms.T:
                field = rigid_motions(arms, is_ridge) @ motion
                ridges.append((field * plates.on_nodes[number][:owned, None]).ravel())
                # The plate's traces are those that leave a body unstrained which moves with it.
                whole = traces(sparse.vector(model.comm, field)).array.copy()
                slopes = rigid_motions(np.eye(model.dim), np.zeros(model.dim, dtype=bool)) @ motion
                lifting.gradients(whole)[:] -= slopes
                by_slot = whole.reshape(lifting.num_slots, lifting.width * model.dim)
                walls.append((by_slot * np.isin(np.arange(len(by_slot)), slots)[:, None]).ravel())
        self._ridges = np.array(ridges)
        squares = total(model.comm, self._ridges @ self._ridges.T)
        self.motions = self._columns(np.linalg.solve(squares, self._ridges)).T
        self.walls = self._columns(np.array(walls))
        self.places = self._places()
        masses = np.repeat(plates.masses, [own.shape[1] for own in plates.freedoms])
        weights = Factor(sparse.diagonal(model.comm, self._on_first_rank(masses)))
        self.mass = self.motions.T @ (weights @ self.motions)

    def unit(self, number: int) -> PETSc.Vec:
        """The amounts of which one is one, and the others are zero."""
        return sparse.vector(self._model.comm, self._on_first_rank(np.eye(self.count)[number]))

    def to_ridges(self, scales: Floats) -> Operator:
        """From unknowns with an energy of about one to the nodes, given the nodes' scales."""
        in_energy = self._ridges / scales.repeat(self._model.dim)
        sizes = np.sqrt(total(self._model.comm, np.sum(in_energy**2, axis=1)))
        return self._columns(self._ridges / sizes[:, None])

    def loads(self, work: Work) -> PETSc.Vec:
        """The plates' forces and moments, with other loads on their facets, as nodal forces."""
        model = self._model
        loads = self._plates.loads()
        for own, facets, centre in zip(
            loads, self._plates.facets, self._plates.centres, strict=True
        ):
            forces = work.absorbed[facets]
            moments = cross(model.boundary.centres[facets] - centre, forces)
            moments += work.absorbed_couples[facets]
            about_axes = moments[:, 2:] if model.dim == 2 else moments
            own += total(model.comm, np.hstack([forces, about_axes]).sum(axis=0))
        on_amounts = self._on_first_rank(loads.ravel() @ self._freedoms)
        return self.motions.T(sparse.vector(model.comm, on_amounts))

    def translations_and_rotations(self, u: PETSc.Vec) -> Floats:
        """The motion of each plate, as its row."""
        amounts = self._model.comm.bcast(self.motions(u).array.copy())
        return (self._freedoms @ amounts).reshape(len(self._plates.facets), -1)

    def _places(self) -> Operator:
        model = self._model
        owned = model.nodes.index_map.size_local
        entries = np.flatnonzero(model.supports.on_plates[:owned].repeat(model.dim))
        numbers = count_before(model.comm, len(entries)) + np.arange(len(entries))
        chosen = np.zeros(self._ridges.shape)
        chosen[numbers[numbers < self.count], entries[numbers < self.count]] = 1
        return self._columns(chosen)

    def _columns(self, vectors: Floats) -> Operator:
        """The matrix that has one of the vectors as its column for each amount."""
        columns, rows = np.nonzero(vectors)
        shape = (vectors.shape[1], len(self._on_first_rank(vectors)))
        comm = self._model.comm
        return Factor(sparse.from_entries(comm, shape, rows, columns, vectors[columns, rows]))

    def _on_first_rank(self, values: Floats) -> Floats:
        return values if self._model.comm.rank == 0 else values[:0]
