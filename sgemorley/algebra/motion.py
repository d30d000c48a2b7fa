"""What a scheme hands to the solvers for a response: the equations M ẍ + C ẋ + K x = 0.

A *state* x is an array with this rank's part of a system's unknowns y, and then a few numbers that
all ranks share: the amounts of the free rigid motions, the resistors' voltages, and last the
*amplitude*, which multiplies all loads and is given. A force has the same shape.
"""

from abc import ABC, abstractmethod

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.parallel import total


class MotionEquations(ABC):
    """The three operators on states. The amplitude has no equation, so its force is zero.

    Attributes:
        size, num_nodal: The local lengths of y, and of its part whose equations are forces.
        rigid, voltages: The places of those numbers in a state.
        length: The local length of a state.
        viscosity: β, if the block of C on y is αM plus β times the mechanical part of K.
        has_mass_damping, has_loss: Whether α is positive, and whether `loss` is not zero.
        has_constraints: Whether y has further unknowns beside the nodes on any rank.
    """

    comm: MPI.Comm
    size: int
    num_nodal: int
    rigid: slice
    voltages: slice
    length: int
    viscosity: float
    has_mass_damping: bool
    has_loss: bool
    has_constraints: bool

    @abstractmethod
    def stiffness(self, x: Floats) -> Floats:
        """K x, which includes the loads."""

    @abstractmethod
    def mass(self, x: Floats) -> Floats:
        """M x."""

    @abstractmethod
    def damping(self, x: Floats) -> Floats:
        """C x. In a resistor's equation it is the electrode's charge."""

    @abstractmethod
    def loss(self, x: Floats) -> Floats:
        """The imaginary part of the stiffness in a harmonic motion, times x."""

    @abstractmethod
    def tested(self, x: Floats) -> Floats:
        """The weights of the equations with which K is symmetric on y, for the variation x."""

    @abstractmethod
    def sizes(self, x: Floats) -> Floats:
        """The norms of those parts of a state whose errors in time are judged each by itself."""

    @abstractmethod
    def scales(self, x: Floats) -> Floats:
        """What an error's `sizes` are small beside, for a motion that passes through x."""

    @property
    def has_damping(self) -> bool:
        """Whether C is not zero."""
        has_resistors = self.voltages.stop > self.voltages.start
        return self.has_mass_damping or self.viscosity > 0 or has_resistors

    def unit(self, place: int) -> Floats:
        """The state in which one of the shared numbers is one, and all else is zero."""
        x = np.zeros(self.length)
        x[place] = 1
        return x

    def products(self, rows: Floats, x: Floats) -> Floats:
        """The inner products of a state or force with some others, over all ranks."""
        distributed = total(self.comm, rows[..., : self.size] @ x[: self.size])
        return distributed + rows[..., self.size :] @ x[self.size :]

    def first_part(self, x: Floats) -> PETSc.Vec:
        """A copy of the part of a state that a system's solver works on."""
        return sparse.vector(self.comm, x[: self.size])

    def padded(self, y: PETSc.Vec) -> Floats:
        """The state that starts with a vector's entries, and is zero after them."""
        return np.pad(y.array_r, (0, self.length - y.local_size))
