"""What a scheme hands to the solver: an operator, right-hand sides and preconditioning."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from sgemorley.algebra.ksp import Options

Inverse = Callable[[PETSc.Vec], PETSc.Vec]


@dataclass(frozen=True)
class Block:
    """A definite matrix that the solver inverts, exactly or roughly.

    Attributes:
        matrix: What is inverted.
        options: The default options of the block's KSP.
        coarse_level: Makes the prolongation and the coarse block, if the options ask for "mg". The
            coarse block's options are among `options`, under "mg_coarse_".
        smoother: What the fine level's smoother takes in place of the matrix.
        subdomains: The unknowns that a smoother of the type "asm" solves for together.
    """

    matrix: PETSc.Mat
    options: Options = field(default_factory=dict)
    coarse_level: "Callable[[], tuple[PETSc.Mat, Block]] | None" = None
    smoother: PETSc.Mat | None = None
    subdomains: list[PETSc.IS] | None = None


@dataclass(frozen=True)
class Method:
    """How to solve a system.

    Attributes:
        matrix: The KSP's matrix.
        options: The KSP's default options.
        blocks: The matrices that the preconditioner inverts, by the prefix of their options.
        preconditioner: Takes a residual and the blocks' `inverses`. Without it, the options choose.
    """

    matrix: PETSc.Mat
    options: Options
    blocks: Mapping[str, Block] = field(default_factory=dict)
    preconditioner: Callable[..., PETSc.Vec] | None = None


@dataclass(frozen=True)
class Pencil:
    """The eigenproblem A x = λ B x, on the first part x of a system's unknowns y.

    Attributes:
        stiffness, mass: A and B.
        held: The projector on the entries of x that are always zero. There A is one and B zero.
        size, whole_size: The local lengths of x and y.
        completed: Gives y from x, if A is fit to iterate on by itself.
        twin: Multiplies the x of a complex problem by i. That is another vector of the same mode.
        is_assembled: Whether A is one matrix, so that its factors need no correction.
        unshifted: If A is a singular stiffness plus a multiple of B, that stiffness alone. It is
            applied factor by factor, so that a nearly rigid motion keeps its small energy.
    """

    stiffness: Inverse
    mass: Inverse
    held: Inverse
    size: int
    whole_size: int
    completed: Inverse | None
    twin: Inverse | None = None
    is_assembled: bool = False
    unshifted: Inverse | None = None


class System(ABC):
    """The equations A y = b, for any number of loadings. The solver only passes a loading on.

    Attributes:
        operator: A, which is applied factor by factor.
        count: The number of unknowns that users are told.
        balance: Maps a residual to a small step that makes the reactions balance the loads.
            Without it, every solve is followed by a correction.
        contrast: The stiffness of the stiffest material over that of the softest.
        has_springs: Whether a term ties the body to the ground, which it may do very softly.
    """

    comm: MPI.Comm
    operator: Callable[[PETSc.Vec], PETSc.Vec]
    count: int
    balance: Inverse | None = None
    contrast: float = 1.0
    has_springs: bool = False

    @abstractmethod
    def method(self, options: Options) -> Method:
        """The matrices to solve with, given the user's options."""

    @abstractmethod
    def rhs(self, loading: Any) -> PETSc.Vec:
        """The right-hand side b of a loading."""

    def residual(self, loading: Any, b: PETSc.Vec, y: PETSc.Vec) -> PETSc.Vec:
        """The residual b - A y."""
        # The factored operator takes differences first, so it is more accurate than a matrix.
        return b - self.operator(y)

    @abstractmethod
    def changes(self, loading: Any, y: PETSc.Vec, step: PETSc.Vec) -> tuple[float, float]:
        """By what fractions a step changes the displacement and the stress that y stands for."""

    def doubtful_stiffness(self) -> tuple[Inverse, int] | None:
        """The stiffness on the nodes and its local size, unless it is known to be definite."""
        return None

    def unfactored(self) -> list[PETSc.Vec]:
        """The unit vectors of the few unknowns that the direct solver eliminates by itself."""
        return []


class NonlinearSystem(System):
    """Equations whose residual need not be affine in y. `operator` is their first tangent.

    Attributes:
        last: The y of the last equilibrium that this system has found.
    """

    last: PETSc.Vec | None = None

    @abstractmethod
    def has_energy(self, loading: Any, y: PETSc.Vec) -> bool:
        """Whether the energy at y is finite."""

    @abstractmethod
    def predictor(self, loading: Any) -> tuple[System, Any]:
        """The system and the loading, both linearised at the last equilibrium."""

    @abstractmethod
    def tangent(self, loading: Any, y: PETSc.Vec) -> System:
        """The system whose operator is the tangent at y."""

    @abstractmethod
    def accept(self, loading: Any, y: PETSc.Vec) -> None:
        """Keep y as the last equilibrium."""


class Homotopy(ABC):
    """Equations that depend on a load factor t, in the unknowns y of one `System`.

    Attributes:
        weights: The squared displacement that a unit of each entry of y stands for, or zero.
        least_size: The norm with those weights below which a displacement counts as none.
        frozen: Whatever the equations take from an earlier state, and keep during one solve.
        is_straight: Whether `rate` is the same for steps of any size.
    """

    comm: MPI.Comm
    weights: PETSc.Vec
    least_size: float
    frozen: Any = None
    is_straight = True

    @abstractmethod
    def residual(self, y: PETSc.Vec, t: float) -> PETSc.Vec:
        """The loads less the body's forces."""

    @abstractmethod
    def rate(self, y: PETSc.Vec, t: float, size: float) -> PETSc.Vec:
        """The residual's derivative by t, for a step of that size."""

    @abstractmethod
    def tangent(self, y: PETSc.Vec, t: float) -> System:
        """The system whose operator is minus the residual's derivative by y."""

    @abstractmethod
    def fault(self, y: PETSc.Vec, t: float) -> str | None:
        """What is wrong with a state in which the energy has no meaning."""

    @abstractmethod
    def change(self, y: PETSc.Vec, t: float, step: PETSc.Vec) -> float:
        """The fraction by which a step changes the displacement or its gradient."""

    def refreeze(self, tolerance: float) -> bool:
        """Take `frozen` from the last tangent's state, if it differs by more than a fraction."""
        return False
