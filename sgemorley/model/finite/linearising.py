"""From a Hyperelastic law to its moduli in the undeformed body, with every fault named.

The scheme weighs its jumps by those moduli, and the linear analyses take them as the law.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy.spatial.transform import Rotation
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from sgemorley.arrays import Floats, Ints
from sgemorley.laws.hyperelastic import Hyperelastic, Linearised
from sgemorley.laws.material import Law, check_material
from sgemorley.mesh.domain import Domain
from sgemorley.model.finite.density import GRADIENT_DEGREE, PointDensity, at_points
from sgemorley.parallel import errors_on_every_rank, reject_at, with_ghosts

Materials = Law | Mapping[Any, Law]
_ROUND_OFF = 1e-9  # of the moduli
_PROBE = 0.01  # the strain at which frame indifference is checked


def linearised(domain: Domain, materials: Materials) -> tuple[Materials, list[Hyperelastic]]:
    """The materials with a Linearised for each Hyperelastic, and those laws by their numbers."""
    given = dict(materials) if isinstance(materials, Mapping) else {None: materials}
    laws = list({law: None for law in given.values() if isinstance(law, Hyperelastic)})
    if not laws:
        return materials, []
    owned = np.arange(domain.geometry.num_owned)
    for number, law in enumerate(laws):
        keys = [key for key, own in given.items() if own is law]
        inside = [owned if key is None else owned[domain.region(key)[owned]] for key in keys]
        moduli = _moduli(domain, law, np.unique(np.concatenate(inside)))
        inertia = {"density": law.density, "inertia_length": law.inertia_length}
        try:
            linear = Linearised(*moduli, number=number, **inertia)
            check_material(linear)
        except ValueError as error:
            raise ValueError(f"Hyperelastic is not stable at F = I. {error}") from error
        given |= dict.fromkeys(keys, linear)
    return given, laws


def _moduli(domain: Domain, law: Hyperelastic, cells: Ints) -> list[Any]:
    """C and D: as arrays, or as Functions with each cell's own if the law varies in space."""
    geometry = domain.geometry
    with errors_on_every_rank(domain.comm):
        check_material(law)
        varies = _checked_variation(domain, law)

    def whole(grad_u: Expr, hessian: Expr, _: Expr) -> Expr:
        assert law.energy is not None
        return law.energy(ufl.Identity(3) + grad_u, hessian)

    taken = cells if varies else cells[:1]
    density = PointDensity(
        geometry.mesh, taken, GRADIENT_DEGREE, whole, 1 / geometry.volumes[taken]
    )
    blocks = density.blocks(density.zeros(), 3)[:, 0]
    _check(density, blocks, geometry.centres[taken], geometry.diameters[taken], domain)
    # c: cell. The other indices are those of C and D.
    C = np.einsum("cjiml->cijlm", blocks[:, :9, :9].reshape(-1, *(3,) * 4))
    of_hessian = np.einsum("ckjinml->cijklmn", blocks[:, 9:, 9:].reshape(-1, *(3,) * 6))
    to_hessian = _hessians_of_strain_gradients()
    D = to_hessian.T @ of_hessian.reshape(-1, 27, 27) @ to_hessian
    tensors = [C, D.reshape(of_hessian.shape)]
    if not varies:
        return [np.concatenate(domain.comm.allgather(own))[0] for own in tensors]
    return [_by_cell(domain, cells, own) for own in tensors]


def _hessians_of_strain_gradients() -> Floats:
    """The matrix from ∂ₖεᵢⱼ to ∂ⱼ∂ₖuᵢ = ∂ₖεᵢⱼ + ∂ⱼεᵢₖ - ∂ᵢεⱼₖ."""
    units = np.eye(27).reshape(3, 3, 3, 27)
    units = (units + units.swapaxes(0, 1)) / 2
    return (units + units.swapaxes(1, 2) - np.einsum("jkia->ijka", units)).reshape(27, 27)


def _checked_variation(domain: Domain, law: Hyperelastic) -> bool:
    """Whether the energy varies in space. Raises ValueError if it is no scalar of F."""
    assert law.energy is not None
    mesh = domain.geometry.mesh
    F, grad_F = (at_points(mesh, GRADIENT_DEGREE, (3,) * order) for order in (2, 3))
    try:
        value = law.energy(F, grad_F)
        law.energy(F, ufl.zero(3, 3, 3))
    except Exception as error:
        raise ValueError(
            "The energy of Hyperelastic failed on F of shape (3, 3) and grad_F of shape (3, 3, 3), "
            f"which they have in 2D too: {error!r}"
        ) from error
    is_scalar = isinstance(value, Expr) and not (value.ufl_shape or value.ufl_free_indices)
    if not is_scalar or F not in extract_coefficients(value):
        raise ValueError(
            "The energy of Hyperelastic must be a scalar UFL expression of F, with no measure."
        )
    constants = extract_type(value, ufl.Constant)
    meshes = [*extract_domains(value), *(own.ufl_domain() for own in constants)]
    if any(own != mesh.ufl_domain() for own in meshes):
        raise ValueError("The energy of Hyperelastic has a Function or a Constant of another mesh.")
    if any(
        {F, grad_F} & {*extract_coefficients(own)} for own in extract_type(value, ufl.classes.Grad)
    ):
        raise ValueError("The energy of Hyperelastic must use grad_F, and no ufl.grad of F.")
    others = set(extract_coefficients(value)) - {F, grad_F}
    return bool(others or extract_type(value, ufl.classes.GeometricQuantity))


def _check(density: PointDensity, blocks: Floats, x: Floats, sizes: Floats, domain: Domain) -> None:
    """Raise ValueError unless the law is smooth, free of stress and indifferent to rotations."""

    def reject(is_wrong: Any, fault: str) -> None:
        reject_at(domain.comm, x[is_wrong], f"The energy of Hyperelastic {fault}")

    forces = density.forces(density.zeros()).reshape(-1, 36)
    reject(
        ~np.isfinite(blocks).all(axis=(1, 2)) | ~np.isfinite(forces).all(axis=1),
        "has no two derivatives at F = I, at {where}. A root needs a small number under it.",
    )
    lengths = np.where(np.arange(36) < 9, 1, sizes[:, None])
    scaled = np.abs(blocks) / lengths[:, None] / lengths[..., None]
    round_off = _ROUND_OFF * scaled.max(axis=(1, 2), initial=0)
    reject(
        (np.abs(forces) / lengths).max(axis=1, initial=0) > round_off,
        "has a stress at F = I, at {where}. Mind that F is 3 × 3 in 2D too. Give a residual "
        "stress as an eigenstrain.",
    )
    reject(
        scaled[:, :9, 9:].max(axis=(1, 2), initial=0) > round_off,
        "couples the strain to its gradient at F = I, at {where}. The scheme has no such moduli.",
    )
    z = density.zeros()
    z[:] = _PROBE * np.random.default_rng(0).normal(size=z.shape[2:])
    z /= lengths.reshape(z.shape)
    turn = Rotation.from_rotvec([0.3, 0.7, -0.5]).as_matrix()
    turned = z @ turn.T
    turned[:, :, 0] += turn.T - np.eye(3)
    change = np.abs(density.forces(z) @ turn.T - density.forces(turned)).reshape(-1, 36) / lengths
    reject(
        change.max(axis=1, initial=0) > round_off,
        "changes under a rigid rotation, at {where}. Write it in F.T * F and its gradient.",
    )


def _by_cell(domain: Domain, cells: Ints, tensors: Floats) -> fem.Function:
    geometry = domain.geometry
    values = np.zeros((geometry.num_owned, *tensors.shape[1:]))
    values[cells] = tensors
    function = fem.Function(fem.functionspace(geometry.mesh, ("DG", 0, tensors.shape[1:])))
    rows = function.function_space.dofmap.list[:, 0]
    function.x.array.reshape(-1, *tensors.shape[1:])[rows] = with_ghosts(geometry.cell_map, values)
    return function
