"""The maps from a Morley field to all that the terms of the energy depend on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.componentwise import CompiledComponentwise
from sgemorley.algebra.operators import IDENTITY, Componentwise, Operator
from sgemorley.arrays import Floats
from sgemorley.model.model import Model
from sgemorley.schemes.lifted.kinematics.lifting import Lifting
from sgemorley.schemes.lifted.kinematics.plates import PlateMaps
from sgemorley.schemes.lifted.kinematics.slivers import Slivers
from sgemorley.schemes.lifted.kinematics.walls import Walls


class Kinematics:
    """Operators on all components. See Lifting for their formulas and the order of their rows.

    Attributes:
        traces: From the nodes to the traces. On the boundary only held directions have a jump.
        plates: None unless the model has a rigid plate.
        relative_traces: The traces, with the jump at a rigid plate counted from the plate.
        jumps: From the traces to the rows that hold the jumps, which are the traces themselves.
        slot_gradient, cell_gradient, hessian: From the traces to the lifted gradients.
    """

    def __init__(self, model: Model):
        self.model = model
        self.lifting = lifting = Lifting(model)
        self.slivers = Slivers(model, lifting)
        self.walls = Walls(model, lifting, self.slivers)
        self.traces = self.walls.hold(Componentwise(self.walls.scalar_traces, model.dim))
        self.plates = None
        self.relative_traces = self.traces
        if model.plates is not None:
            self.plates = PlateMaps(model, lifting, self.traces)
            self.relative_traces = self.traces - self.plates.walls @ self.plates.motions
        self.jumps: Operator = IDENTITY
        # Terms that the kernel does not apply need these maps in every iteration.
        in_iterations = model.materials.moduli.elastic.is_graded or model.energies
        kind = CompiledComponentwise if in_iterations else Componentwise
        self.slot_gradient = kind(lifting.slot_gradient(), model.dim)
        self.cell_gradient = kind(lifting.cell_gradient(), model.dim)
        self.hessian: Operator = kind(lifting.hessian(), model.dim) @ self.slot_gradient

    def of_slot_gradient(self, matrix: PETSc.Mat) -> Componentwise:
        """A scalar matrix on the slot gradient Γ, as an operator on the traces."""
        product = sparse.detach(sparse.multiply(matrix, self.slot_gradient.matrix))
        return Componentwise(product, self.model.dim)

    def zeros(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        """A vector of zeros on the nodes, and one on the traces."""
        model = self.model
        sizes = (model.nodes.index_map.size_local, self.lifting.num_slots * self.lifting.width)
        return tuple(sparse.wrapped(model.comm, np.zeros(model.dim * size)) for size in sizes)


@dataclass
class State:
    """A displacement.

    Attributes:
        u: On the owned nodes. In a periodic cell it lacks the mean strain's part.
        traces: The traces of u, less the moments of the prescribed displacement.
        unknowns: The further unknowns of a term that has some.
        notes: What terms have worked out for this state, by term.
    """

    kinematics: Kinematics
    u: PETSc.Vec
    traces: PETSc.Vec
    unknowns: PETSc.Vec | None = None
    notes: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def strain(self) -> Floats:
        """The slot strain e as facet means, (cells, d + 1, 3, 3)."""
        model = self.kinematics.model
        gamma = self.kinematics.slot_gradient(self.traces).array_r.reshape(-1, model.dim, model.dim)
        return symmetric_in_3d(model.nodes.slot_values_by_cell(gamma))


def symmetric_in_3d(gradients: Floats) -> Floats:
    """The symmetric parts of some matrices, (..., d, d), with three rows and columns."""
    dim = gradients.shape[-1]
    result = np.zeros((*gradients.shape[:-2], 3, 3))
    result[..., :dim, :dim] = (gradients + gradients.swapaxes(-1, -2)) / 2
    return result
