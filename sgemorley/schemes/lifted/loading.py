"""One load case: the data of the loads and supports as they stand at a solve."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from sgemorley.algebra import sparse
from sgemorley.arrays import Floats
from sgemorley.mesh.fields import facet_means
from sgemorley.mesh.sampling import Value
from sgemorley.model.applied import Applied
from sgemorley.model.conditions import Load
from sgemorley.model.loads import Work
from sgemorley.model.rigid import require_balance
from sgemorley.parallel import total
from sgemorley.schemes.lifted.kinematics.drift import FreeMotions
from sgemorley.schemes.lifted.kinematics.maps import Kinematics, State
from sgemorley.schemes.lifted.kinematics.prescribed import Prescribed
from sgemorley.schemes.lifted.terms.term import Case, Forces, Term


class Loading:
    """The terms under a load case.

    Attributes:
        reported: Maps the displacement of the pinned body to the one that users get.
        applied: What results need to know of a static case.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        case: Case,
        reported: Callable[[PETSc.Vec], PETSc.Vec] = lambda u: u,
        applied: Applied | None = None,
    ):
        self.case = case
        self.terms = [term.under(case) for term in terms]
        self.reported = reported
        self.applied = applied

    def forces(self, state: State) -> Forces:
        """The derivative of the potential energy."""
        forces = Forces(-self.case.loads.on_nodes, -self.case.loads.on_traces)
        for term in self.terms:
            term.add_forces(state, forces)
        return forces


def unloaded(kinematics: Kinematics) -> Case:
    """The case with no loads, and with supports that do not move."""
    return Case(Forces(*kinematics.zeros()), Prescribed.zero(kinematics))


def static_loading(
    terms: Sequence[Term],
    free: FreeMotions,
    body_force: Value,
    loads: Sequence[Load],
    may_accelerate: bool = False,
) -> Loading:
    """The load case of the supports' values, the loads and the eigenstrain.

    With `may_accelerate`, the loads on a free body need not balance.
    """
    kinematics = terms[0].kinematics
    model = kinematics.model
    lifting = kinematics.lifting
    prescribed = Prescribed.now(kinematics)
    work = Work(model, smooth=True)
    work.add_loads(loads)
    work.add_body_force(body_force)
    on_nodes = sparse.vector(model.comm, work.on_nodes())
    spreads = work.spreads()
    on_plates = 0.0 if kinematics.plates is None else kinematics.plates.loads(work)
    if model.free_motions and not may_accelerate:
        whole_load = on_nodes + on_plates + sum(term.dead_loads() for term in terms)
        by_node = whole_load.array_r.reshape(-1, model.dim)
        gross = sum(term.gross_load() for term in terms)
        require_balance(model.domain, model.nodes, model.free_motions, by_node, gross)
        on_nodes = on_nodes + (free.balanced(whole_load) - whole_load)
        spreads.append(free.relief(whole_load))
    forces = Forces(on_nodes, kinematics.zeros()[1])
    # A double traction works on the lifted normal derivative, which includes the mean jump.
    walls = lifting.boundary_slots
    on_jumps = lifting.reach[walls, None] * work.double_forces
    lifting.moments(forces.on_traces.array)[walls] = -on_jumps[:, None]

    own = None if model.eigenstrain is None else facet_means(model.eigenstrain.at_vertices())
    eigenstrain = own
    whole = prescribed.values
    if (strain := model.mean_strain) is not None:
        eigenstrain = np.zeros((*model.geometry.facets.shape, 3, 3)) if own is None else own.copy()
        eigenstrain[..., : model.dim, : model.dim] -= strain
        moved = model.nodes.positions() @ strain
        whole = whole + (model.supports.held_nodes @ moved[..., None])[..., 0]
    case = Case(forces, prescribed, work, eigenstrain, strain, True, spreads, work.pressures)
    case = replace(case, on_plates=on_plates, mean_field=model.means.field)
    return Loading(terms, case, free.elastic_part, work.applied(whole, own))


def uniform_loading(
    terms: Sequence[Term], free: FreeMotions, strain: Floats, field: Floats | None
) -> Loading:
    """A periodic cell's mean strain and mean field, and no more. A 3 × 3 strain may have ε_zz."""
    shape = (*terms[0].model.geometry.facets.shape, 3, 3)
    eigenstrain = np.broadcast_to(-np.pad(strain, (0, 3 - len(strain))), shape)
    case = unloaded(terms[0].kinematics)
    case = replace(case, eigenstrain=eigenstrain, mean_strain=strain, mean_field=field)
    return Loading(terms, case, free.elastic_part)


def inner_loading(
    terms: Sequence[Term], free: FreeMotions, eigenstrain: Floats, force: Floats | None
) -> Loading:
    """An eigenstrain and a body force by their values at each cell's vertices, and no more.

    The shapes are (cells, d + 1, 3, 3) and (cells, d + 1, d). The force acts less its mean, so that
    it needs no support in a periodic cell.
    """
    model = terms[0].model
    empty = unloaded(terms[0].kinematics)
    work = None
    if force is not None:
        volumes = model.body.volumes[: model.geometry.num_owned]
        force = force[: len(volumes)]
        mean = total(model.comm, volumes @ force.mean(axis=1)) / total(model.comm, volumes.sum())
        work = Work(model)
        work.add_linear_force(force - mean)
        empty.loads.on_nodes.array = work.on_nodes().ravel()
    case = Case(empty.loads, empty.prescribed, work, facet_means(eigenstrain))
    return Loading(terms, case, free.elastic_part)
