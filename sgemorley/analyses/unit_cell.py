"""The checked input of the analyses of a periodic cell, which they keep for later solves."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh

from sgemorley import interrupts
from sgemorley.algebra import sparse
from sgemorley.laws.material import Law
from sgemorley.mesh.domain import Domain
from sgemorley.mesh.periodic.lattice import checked_lattice
from sgemorley.model.conditions import Condition, Conditions, Conductor, Periodic
from sgemorley.model.flags import require_flags
from sgemorley.model.regions import CellMaterials
from sgemorley.parallel import on_any_rank
from sgemorley.schemes.choice import Statement, discretize_lifted
from sgemorley.schemes.lifted.discretization import LiftedDiscretization
from sgemorley.solver.driver import Driver
from sgemorley.solver.linear import LinearSolver
from sgemorley.solver.options import PREFIX, checked_options
from sgemorley.solver.stopping import Report

T = TypeVar("T")


class UnitCell:
    """The user's input, without a matrix or a communicator, so that a sweep can keep many.

    Attributes:
        lattice: The lattice vectors as rows.
        options: PETSc's options.
        bcs: The conditions beside Periodic.
    """

    def __init__(
        self,
        mesh: Mesh | MeshData,
        material: Law | Mapping[Any, Law],
        lattice: Any,
        plane_stress: bool,
        curved: bool,
        solver: str,
        petsc_options: Mapping[str, Any] | None,
    ):
        self.domain = Domain(mesh)
        self.comm = self.domain.comm
        self.dim = self.domain.dim
        self.material = dict(material) if isinstance(material, Mapping) else material
        self.lattice = checked_lattice(self.domain.geometry, lattice)
        require_flags(self.comm, plane_stress=plane_stress, curved=curved)
        self.plane_stress = bool(plane_stress)
        self.curved = bool(curved)
        self.solver = solver
        self.options = checked_options(self.comm, solver, petsc_options, PREFIX)
        self.bcs: list[Condition] = []
        self._digest: bytes | None = None

    def mesh(self) -> Mesh:
        """The mesh, which the caller must keep for as long as it works on the cell."""
        mesh = self.domain.geometry.handle.revive()
        self.domain.geometry.require_unmoved()
        return mesh

    def discretization(
        self, is_glued: bool = True, eigenstrain: Any = None
    ) -> LiftedDiscretization:
        """The lifted scheme on the cell, or else on its mesh with free faces and no supports."""
        conductors = [condition for condition in self.bcs if isinstance(condition, Conductor)]
        bcs = [Periodic(*self.lattice), *self.bcs] if is_glued else conductors
        statement = Statement(
            self.domain,
            self.material,
            Conditions(self.comm, bcs),
            self.plane_stress,
            eigenstrain,
            may_move=True,
            curved=self.curved,
        )
        discretization = discretize_lifted(statement)
        self.require_unchanged(discretization.model.materials)
        return discretization

    def run(
        self,
        driver: Driver[Any],
        task: Callable[[Any, LinearSolver], T],
        report: Report = lambda _: None,
    ) -> tuple[T, dict[str, Any]]:
        """Run a task with the user's solver, and return its result and the driver's figures."""
        driver.require_room()
        with interrupts.watching(self.comm):
            _, result, figures = driver.run(task, self.solver, self.options, PREFIX, report)
        sparse.release(self.comm)
        return result, figures

    def require_unchanged(self, materials: CellMaterials) -> None:
        """Raise ValueError unless the laws have the values that they had when first asked."""
        self._digest = self._digest or materials.digest
        if on_any_rank(self.comm, materials.digest != self._digest):
            raise ValueError(
                "A Constant, a Function or a callable in the material has changed since this cell "
                "was analysed, so a new solve would not belong to its results. Ask for the fields "
                "before the change, or set the values back."
            )
