"""Boundary conditions and loads, as users state them.

`where` is None (the whole boundary), a physical group's name, a tag, or a marker such as
`lambda x: np.isclose(x[0], 0)`. A vertex may also be given by its coordinates. A value is a number
or tuple, a UFL expression, or a callable of x. What no condition names is free. A Problem checks
the conditions, on all ranks together.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mpi4py import MPI

from sgemorley.mesh.domain import Where, is_point
from sgemorley.mesh.sampling import Value
from sgemorley.parallel import errors_on_every_rank, require_same


@dataclass(frozen=True, eq=False)
class Clamped:
    """Prescribes the displacement u and its derivative ∂ₙu along the outward normal.

    This is a wall that holds the strain as well as the position, so it makes a layer of thickness
    ι. Where ι = 0 only u is prescribed.
    """

    where: Where = None
    value: Value = 0
    normal_derivative: Value = 0


@dataclass(frozen=True, eq=False)
class Displacement:
    """Prescribes u, or only the listed Cartesian components of it (0 is x).

    The value has one entry for each listed component, or else is a whole vector. `where` may also
    mean points or edges, if it means no facets.
    """

    where: Where
    value: Value = 0
    components: int | Sequence[int] | None = None


@dataclass(frozen=True, eq=False)
class NormalDerivative:
    """Prescribes ∂ₙu along the outward normal, with arguments as for Displacement."""

    where: Where
    value: Value = 0
    components: int | Sequence[int] | None = None


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A mirror plane of any orientation: u·n = 0, and the tangential part of ∂ₙu is zero."""

    where: Where


@dataclass(frozen=True, eq=False)
class Sliding:
    """A rigid, frictionless wall of any shape, which the body cannot leave: u·n = 0.

    n is the normal of the smooth surface that the facets stand for, so a shaft turns freely in its
    sleeve. ∂ₙu is free.
    """

    where: Where


@dataclass(frozen=True, eq=False)
class RigidPlate:
    """A rigid body that is bonded to some facets. `Solution.motion(where)` says how it moves.

    The force and the moment act at the facets' centroid, and the mass is spread evenly over the
    facets. In 2D all three are per unit thickness, and the moment is a number. ∂ₙu is free. A
    Symmetry that touches the plate leaves it only the motions that keep the mirror plane.
    """

    where: Where
    force: Any = 0
    moment: Any = 0
    mass: float = 0


@dataclass(frozen=True, eq=False)
class Periodic:
    """The mesh is one cell of a body that repeats along one, two or three lattice vectors.

    Then u(x + aᵢ) = u(x) + E aᵢ, with E the mean `strain`, a symmetric d × d array. The faces that
    the vectors move onto each other must be meshed alike. The rest of the boundary takes conditions
    as usual, and rigid motions that those leave are removed as by Free.

    With a mean `stress` in its place, E follows from the solve: `stress=0` lets the body expand
    freely. To mix the two, write None for the entries of `strain` that are to follow. `field` is
    the mean electric field Ē of a Dielectric, with φ(x + aᵢ) = φ(x) - Ē·aᵢ.
    """

    a1: Any
    a2: Any = None
    a3: Any = None
    strain: Any = None
    stress: Any = None
    field: Any = None


@dataclass(frozen=True, eq=False)
class Free:
    """The body floats. Its loads must balance, and it gets no mean translation or rotation.

    Beside supports, such as a Symmetry, this holds for the rigid motions that they leave.
    """


@dataclass(frozen=True, eq=False)
class Traction:
    """A force t per unit area, which does the work ∫ t·v."""

    where: Where
    value: Value


@dataclass(frozen=True, eq=False)
class Pressure:
    """The traction -p n: a positive pressure pushes on the body."""

    where: Where
    value: Value


@dataclass(frozen=True, eq=False)
class DoubleTraction:
    """A double force R per unit area, which does the work ∫ R·∂ₙv. It needs ι > 0."""

    where: Where
    value: Value


@dataclass(frozen=True, eq=False)
class LineForce:
    """A force per unit length along mesh edges in 3D, or per unit thickness at vertices in 2D."""

    where: Where
    value: Value


@dataclass(frozen=True, eq=False)
class PointForce:
    """A force at any point of the body, or at a named vertex. In 2D it is per unit thickness."""

    point: Where
    value: Value


@dataclass(frozen=True, eq=False)
class Electrode:
    """A conductor at a given voltage. `Solution.charge(where)` gives the charge on it.

    `where` means facets, on the boundary or inside the body, or a region of metal. In
    `natural_modes` it is shorted.
    """

    where: Where
    voltage: Value = 0


@dataclass(frozen=True, eq=False)
class FloatingElectrode:
    """A conductor with a given charge, as in an open circuit. See `Solution.voltage`.

    `where` is as for Electrode. In 2D the charge is per unit thickness.
    """

    where: Where
    charge: Value = 0


@dataclass(frozen=True, eq=False)
class Resistor:
    """An electrode that is grounded through a resistance, as the load of a harvester is.

    `where` is as for Electrode. In 2D the current is per unit thickness, so give the resistance
    times the body's thickness. In a static solve and in `natural_modes` it is shorted.
    """

    where: Where
    resistance: float
    voltage: ClassVar[float] = 0.0  # while no current flows


@dataclass(frozen=True, eq=False)
class SurfaceCharge:
    """A free charge per unit area, on a dielectric's surface or inside it. It is -D·n there."""

    where: Where
    value: Value


@dataclass(frozen=True, eq=False)
class BoundaryEnergy(ABC):
    """A condition that is a term of the energy on a part of the boundary."""

    where: Where

    @property
    def acts_along_the_surface(self) -> bool:
        """Whether the term can have a force where u·n is held."""
        return True

    @abstractmethod
    def energy(self, f: Any) -> Any:
        """The term as a UFL form of f: see `energy.variables`."""


Support = Clamped | Displacement | NormalDerivative | Symmetry | Sliding | RigidPlate
Load = Traction | Pressure | DoubleTraction | LineForce | PointForce | SurfaceCharge
Grounded = Electrode | Resistor
Conductor = Grounded | FloatingElectrode
Condition = Support | Load | Conductor | BoundaryEnergy | Periodic | Free


def describe(condition: Condition) -> str:
    """How messages name a condition."""
    where = getattr(condition, "where", None)
    place = f" on {where!r}" if isinstance(where, str | int) else ""
    return f"{type(condition).__name__}{place}"


class Conditions:
    """A problem's `bcs`, checked and sorted by kind."""

    def __init__(self, comm: MPI.Comm, bcs: Any):
        listed = checked_conditions(comm, bcs, Condition, "bcs", "conditions such as Clamped()")

        def of_kind(kind: Any) -> list[Any]:
            return [condition for condition in listed if isinstance(condition, kind)]

        self.supports: list[Support] = of_kind(Support)
        self.sliding: list[Sliding] = of_kind(Sliding)
        self.plates: list[RigidPlate] = of_kind(RigidPlate)
        self.loads: list[Load] = of_kind(Load)
        self.conductors: list[Conductor] = of_kind(Conductor)
        self.charges: list[SurfaceCharge] = of_kind(SurfaceCharge)
        self.energies: list[BoundaryEnergy] = of_kind(BoundaryEnergy)
        self.periodic: list[Periodic] = of_kind(Periodic)
        self.free: list[Free] = of_kind(Free)


def checked_conditions(
    comm: MPI.Comm, items: Any, kind: Any, argument: str, expected: str
) -> list[Any]:
    """The conditions as a list, if they are of the right kind and alike on all ranks."""
    with errors_on_every_rank(comm):
        if items is None:
            items = []
        listed = list(items) if isinstance(items, Iterable) else [items]
        for item in listed:
            if not isinstance(item, kind):
                raise ValueError(f"{argument} must list {expected}, but holds {item!r}.")
    places = [getattr(item, "where", None) for item in listed]
    outline = [
        (type(item).__name__, place is None, callable(place), is_point(place))
        for item, place in zip(listed, places, strict=True)
    ]
    require_same(comm, outline, f"The {argument}")
    return listed
