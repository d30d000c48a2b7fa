"""The lifted scheme's equations of motion. See `algebra.motion` for the layout of a state.

The displacement is that of the pinned body, plus its free rigid motions, plus the amplitude times
the supports' data. Data that are a rigid motion move every node: see `carrying`. A resistor's
electrode is shorted in the terms, and its voltage V acts on them as a further load. With Q the
electrode's charge, its equation is Q̇ + V/R = 0.
"""

import copy
import hashlib
from dataclasses import replace
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.algebra.motion import MotionEquations
from sgemorley.arrays import Floats
from sgemorley.model.energy.integrals import Values
from sgemorley.parallel import largest, total
from sgemorley.schemes.interface import Fields, SupportForces
from sgemorley.schemes.lifted.discretization import LiftedDiscretization
from sgemorley.schemes.lifted.dynamics.carrying import Carried, carried
from sgemorley.schemes.lifted.dynamics.damping import Damping
from sgemorley.schemes.lifted.dynamics.driving import Drive, is_balanced, whole_load
from sgemorley.schemes.lifted.dynamics.shift import Shift
from sgemorley.schemes.lifted.electric.field import ElectricTerm
from sgemorley.schemes.lifted.kinematics.drift import FreeMotions
from sgemorley.schemes.lifted.kinematics.maps import State
from sgemorley.schemes.lifted.loading import Loading
from sgemorley.schemes.lifted.mass import Mass
from sgemorley.schemes.lifted.recovery.fields import all_results
from sgemorley.schemes.lifted.rubber.equations import MixedEquations

# Below these shares, a part of the motion is noise beside another, and must not set the time step.
_OF_RIGID_MOTION = 1e-7
_OF_GROSS_CHARGE = 1e-4


class LiftedMotion(MotionEquations):
    """The equations of a discretization under one load case.

    Args:
        loading: The loads at the amplitude one.
        rayleigh: α and β in C = αM + βK.
        loss_factors: η in each local cell.
        is_prestressed: Whether the body moves about a stressed state.

    Attributes:
        is_carried: Whether the supports move as one rigid body, and y counts from their motion.
    """

    def __init__(
        self,
        discretization: LiftedDiscretization,
        loading: Loading,
        rayleigh: tuple[float, float] = (0.0, 0.0),
        loss_factors: Floats | None = None,
        is_prestressed: bool = False,
    ):
        self._discretization = discretization
        self.model = model = discretization.model
        self.comm = model.comm
        system = discretization.system("direct")  # which factors nothing until it is asked to
        self.count = system.count
        self.equations = system.equations
        self.kinematics = discretization.energy.kinematics
        self.inertia = Mass(self.kinematics)
        self.free = FreeMotions(model, self.inertia)
        resists_rotation = is_prestressed or bool(self.equations.forms)
        rigid_data = carried(loading.case.prescribed, resists_rotation)
        self.is_carried = rigid_data is not None
        self._data = rigid_data or loading.case.prescribed
        self._of_supports = self._data.u if rigid_data is None else rigid_data.motion
        loading = copy.copy(loading)
        loading.case = replace(loading.case, prescribed=self._data)
        self._drive = Drive(self.equations.terms, loading)
        self.resistances = {} if model.electrodes is None else model.electrodes.resistances

        self.size = self.equations.size
        self.num_nodal = self.equations.num_nodal
        self.has_constraints = isinstance(self.equations, MixedEquations)
        self.rigid = slice(self.size, self.size + len(self.free.motions))
        self.voltages = slice(self.rigid.stop, self.rigid.stop + len(self.resistances))
        self.length = self.voltages.stop + 1

        self._alpha, self.viscosity = rayleigh
        self.has_mass_damping = self._alpha > 0
        self.has_loss = loss_factors is not None
        self._viscous = None
        self._lossy = None
        energy = discretization.energy
        mechanical = self._drive.mechanical
        if self.viscosity > 0:
            factors = np.full(len(model.geometry.volumes), self.viscosity)
            self._viscous = Damping(energy, mechanical, factors, is_viscous=True)
        if loss_factors is not None:
            self._lossy = Damping(energy, mechanical, loss_factors, is_viscous=False)
        self._damping_loads: dict[Damping, Floats] = {}
        for damper in filter(None, (self._viscous, self._lossy)):
            loaded = damper.under(loading.case)
            self._damping_loads[damper] = self._forces_of(loaded, self.unit(-1))

        # One row for each voltage, and the last for the amplitude.
        units = [self.unit(place) for place in range(self.voltages.start, self.length)]
        self._loads = np.array([self._right_side(unit) for unit in units])
        if self.free.motions and not is_balanced(loading):
            self._loads[-1, self.rigid] = whole_load(loading).mDot(self.free.motions)
        charges = [self._resistor_charges(unit) for unit in units]
        self._capacitances = np.array(charges).T

    def stiffness(self, x: Floats) -> Floats:
        forces = self.padded(self.equations.apply(self.first_part(x)))
        forces -= x[self.voltages.start :] @ self._loads
        forces[self.voltages] = x[self.voltages] / list(self.resistances.values())
        return forces

    def mass(self, x: Floats) -> Floats:
        on_nodes = self.inertia(self.displacement(x), self._data.wall * x[-1])
        forces = self.padded(self.equations.motion.T(on_nodes))
        if self.free.motions:
            forces[self.rigid] = on_nodes.mDot(self.free.motions)
        return forces

    def damping(self, x: Floats) -> Floats:
        forces = self._damping_forces(self._viscous, x)
        if self.has_mass_damping:
            forces += self._alpha * self.mass(x)
        forces[self.voltages] = self.charges(x)
        return forces

    def loss(self, x: Floats) -> Floats:
        return self._damping_forces(self._lossy, x)

    def tested(self, x: Floats) -> Floats:
        equations = self.equations
        if not isinstance(equations, MixedEquations):
            return x
        q = sparse.vector(self.comm, x[self.num_nodal : self.size] * equations.q_scales)
        pressures = equations.compression.matrix @ q
        result = x.copy()
        result[self.num_nodal : self.size] = pressures.array_r / equations.row_scales
        return result

    def sizes(self, x: Floats) -> Floats:
        of_nodes = np.sqrt(total(self.comm, self.node_masses @ x[: self.num_nodal] ** 2))
        return np.array([of_nodes, np.linalg.norm(x[self.rigid]), *np.abs(x[self.voltages])])

    def scales(self, x: Floats) -> Floats:
        scales = self.sizes(x)
        elastic, rigid = scales[:2]
        scales[0] = max(elastic, _OF_RIGID_MOTION * rigid)
        scales[1] = max(elastic, rigid)
        if (
            self.resistances
        ):  # a small resistance leaves a small share of the open circuit's voltage
            couplings = self._loads[:-1]
            gross = self.products(np.abs(couplings), np.abs(x))
            charges = np.maximum(np.abs(self.products(couplings, x)), _OF_GROSS_CHARGE * gross)
            scales[2:] = np.maximum(scales[2:], charges / self._capacitances.diagonal())
        return scales

    @cached_property
    def node_masses(self) -> Floats:
        """About the diagonal of M on the nodal part of y."""
        scales = self.equations.scales.repeat(self.model.dim)
        masses = self.inertia.matrix.getDiagonal().array * scales**2
        if (plates := self.kinematics.plates) is not None:
            for number in range(plates.count):
                unit = plates.places(plates.unit(number))
                u = self.equations.motion(unit)
                masses[unit.array_r > 0] = u.dot(self.inertia(u))
        return masses

    @property
    def discharge_time(self) -> float:
        """The least RC of the resistors."""
        return float(np.min(self._capacitances.diagonal() * list(self.resistances.values())))

    def shifted(self, mass_factor: float, damping_factor: float = 0.0) -> LiftedDiscretization:
        """The systems whose matrix is the block on y of (K + c C + m M)/(1 + c β)."""
        divisor = 1 + damping_factor * self.viscosity
        terms = [
            term.weakened(1 / divisor) if isinstance(term, ElectricTerm) and divisor != 1 else term
            for term in self.equations.terms
        ]
        factor = (mass_factor + damping_factor * self._alpha) / divisor
        if factor != 0:
            terms.append(Shift(self.inertia, factor))
        return self._discretization.with_terms(terms)

    def displacement(self, x: Floats) -> PETSc.Vec:
        """The displacement of the owned nodes in a state."""
        u = self._pinned(x) + self._of_supports * x[-1]
        u.maxpy(x[self.rigid], self.free.motions)
        return u

    def deformed_share(self, x: Floats) -> float:
        """A state's largest strain times the body's size, over the travel of its supports.

        The share is infinite if the supports stand still or carry the body, since y has no travel.
        """
        travel = abs(x[-1]) * largest(self.comm, np.abs(self._data.u.array_r))
        if self.is_carried or travel == 0:
            return np.inf
        by_axis = self.model.geometry.corners.T
        extent = max(largest(self.comm, own) + largest(self.comm, -own) for own in by_axis)
        return extent * largest(self.comm, np.abs(self._state(x).strain)) / travel

    def charges(self, x: Floats) -> Floats:
        """The charge on each resistor's electrode."""
        of_strain = self.products(self._loads[:-1], x)  # by reciprocity
        return of_strain + self._capacitances @ x[self.voltages.start :]

    def with_charges(self, x: Floats, charges: Floats | float) -> Floats:
        """A state with the voltages that put these charges on the resistors' electrodes."""
        result = x.copy()
        lacking = charges - self.charges(x)
        result[self.voltages] += np.linalg.solve(self._capacitances[:, :-1], lacking)
        return result

    def constrained(self, x: Floats) -> Floats:
        """A state with the dilatations that its displacement has."""
        equations = self.equations
        result = x.copy()
        if isinstance(equations, MixedEquations):
            further = slice(self.num_nodal, self.size)
            result[further] += self.stiffness(x)[further] / (
                equations.row_scales * equations.q_scales
            )
        return result

    def on_conductors(self, x: Floats) -> tuple[Floats, Floats]:
        """The voltage and the charge of every conductor."""
        assert self._drive.electric is not None
        field = self._drive.electric.driven(x[-1], self._by_conductor(x))
        return field.on_conductors(self._state(x))

    def results(
        self,
        x: Floats,
        velocity: Floats,
        acceleration: Floats,
        lagging: Floats | None = None,
        amplitude: float | None = None,
    ) -> tuple[Fields, SupportForces]:
        """The fields at one instant.

        Args:
            lagging: The state on which the loss factor acts.
            amplitude: The exact one, if that of x is interpolated. It places a carried body.
        """
        resisted = -(acceleration + self._alpha * velocity)
        wall = self._data.wall * resisted[-1]
        u = self.displacement(resisted)
        inertial = State(self.kinematics, u, self.kinematics.relative_traces(u) - wall)
        case = self.inertia.loaded(self._drive.case(x[-1]), inertial)
        loading = self._drive.loading(case, x[-1], self._by_conductor(x))
        placed = x
        if self.is_carried and amplitude is not None:
            placed = np.append(x[:-1], amplitude)
        loading.reported = lambda _: self.displacement(placed)
        for damper, damped in ((self._viscous, velocity), (self._lossy, lagging)):
            if damper is not None and damped is not None:
                loaded = damper.under(self._drive.case(damped[-1]))
                loading.terms.append(loaded.of(self._state(damped)))
        fields, forces = all_results(self._discretization.energy, self._state(x), loading)
        work = fields.external_work
        if isinstance(case.prescribed, Carried):  # double forces work in the rotation too
            work += case.loads.on_traces.dot(case.prescribed.unfelt)
        return replace(fields, rest=None, external_work=work), forces

    def fingerprint(self) -> bytes:
        """Changes with the Constants and Functions of the terms in UFL, which stay in use."""
        digest = hashlib.sha256()
        for term in self.equations.forms:
            random = np.random.default_rng(0)
            probe: Values = {
                name: random.normal(size=own.shape) for name, own in term.point.items()
            }
            for own in term.energy.forces(probe).values():
                digest.update(own.tobytes())
        return digest.digest()

    def _pinned(self, x: Floats) -> PETSc.Vec:
        return self.equations.motion(sparse.vector(self.comm, x[: self.num_nodal]))

    def _state(self, x: Floats) -> State:
        """What the terms act on. It lacks the rigid motion, whose round-off would be strain."""
        unknowns = None
        if isinstance(self.equations, MixedEquations):
            q = x[self.num_nodal : self.size] * self.equations.q_scales
            unknowns = sparse.vector(self.comm, q)
        return self._data.times(x[-1]).state(self._pinned(x), unknowns)

    def _by_conductor(self, x: Floats) -> dict[int, float]:
        return dict(zip(self.resistances, x[self.voltages], strict=True))

    def _damping_forces(self, damper: Damping | None, x: Floats) -> Floats:
        if damper is None:
            return np.zeros(self.length)
        without_data = x - x[-1] * self.unit(-1)
        return self._forces_of(damper, without_data) + x[-1] * self._damping_loads[damper]

    def _forces_of(self, damper: Damping, x: Floats) -> Floats:
        return self.padded(self.equations.motion.T(damper.of(self._state(x)).nodal_forces()))

    def _right_side(self, x: Floats) -> Floats:
        """The loads on y of a state's amplitude and voltages."""
        loading = self._drive.loading(self._drive.case(x[-1]), x[-1], self._by_conductor(x))
        return self.padded(self.equations.rhs(loading))

    def _resistor_charges(self, x: Floats) -> Floats:
        if not self.resistances:
            return np.zeros(0)
        return self.on_conductors(x)[1][list(self.resistances)]
