"""Warnings of what a mirror plane or a plane model drops from the materials' tensors."""

import warnings
from collections.abc import Sequence

import numpy as np

from sgemorley.arrays import Floats, Ints, Mask, chunks
from sgemorley.laws.effective import check_plane_laws
from sgemorley.mesh.domain import Domain, Where
from sgemorley.model.conditions import Support, Symmetry, describe
from sgemorley.model.electric.electrodes import Electrodes
from sgemorley.model.regions import CellMaterials
from sgemorley.model.tables import Table
from sgemorley.parallel import on_any_rank

# The fraction of each tensor that may be dropped. C and D may come from a unit cell, and then keep
# a little of its mesh's lack of symmetry.
_NEGLIGIBLE = {"C": 1e-2, "D": 3e-2, "permittivity": 1e-3, "piezo": 1e-3, "flexo": 1e-3}
# The index of each tensor that meets the displacement, whose z component a plane model lacks.
_DISPLACEMENT_INDEX = {"C": 0, "D": 0, "piezo": 1, "flexo": 1}


def check_reductions(
    domain: Domain,
    materials: CellMaterials,
    supports: Sequence[Support],
    electrodes: Electrodes | None,
) -> None:
    """Warn if the model does not stand for the whole, three-dimensional body."""
    tables = {"C": materials.moduli.elastic, "D": materials.moduli.gradient}
    if materials.electric is not None:
        tables |= materials.electric._asdict()
    if domain.dim == 2:
        _warn_of_antiplane_coupling(domain, tables)
    else:
        check_plane_laws(materials.laws)
    for support in supports:
        if isinstance(support, Symmetry):
            _warn_unless_mirrored(support, domain, tables, electrodes)


def warn_of_coated_mirrors(
    domain: Domain, supports: Sequence[Support], terms: Sequence[tuple[str, Where]]
) -> None:
    """Warn if a term on the boundary, given by its name and place, lies on a mirror plane too."""
    for name, where in terms:
        coated = domain.boundary_facets(where)
        for mirror in supports:
            if not isinstance(mirror, Symmetry):
                continue
            if on_any_rank(domain.comm, np.isin(domain.boundary_facets(mirror.where), coated)):
                warnings.warn(
                    f"{name} also acts on the plane of {describe(mirror)}, which is no surface of "
                    "the whole body. The model then stands for a body with such a layer inside, "
                    "twice as strong. Give it only the true surfaces as its place.",
                    stacklevel=2,
                )
                break


def _warn_of_antiplane_coupling(domain: Domain, tables: dict[str, Table]) -> None:
    coupled = [
        name
        for name, table in tables.items()
        if name in _DISPLACEMENT_INDEX
        and on_any_rank(
            domain.comm, _antiplane_share(table, _DISPLACEMENT_INDEX[name]) > _NEGLIGIBLE[name]
        )
    ]
    if coupled:
        warnings.warn(
            f"The material couples the plane to a displacement along z, through {_listed(coupled)}"
            ". A 2D model holds that displacement at zero, so it is too stiff. Turn a mirror plane "
            "of the crystal into the xy plane, or mesh a slab in 3D with Periodic along z.",
            stacklevel=2,
        )


def _antiplane_share(table: Table, index: int) -> float:
    """The largest entry with z at one index and x or y at all others, over its tensor's size."""
    cells = np.unique(table.kinds, return_index=True)[1]
    result = 0.0
    for some in chunks(len(cells)):
        tensors = table.of(cells[some])
        along_z = np.take(tensors, 2, axis=1 + index)
        shares = _largest(along_z, 2) / _sizes(tensors)
        result = max(result, shares.max(initial=0))
    return result


def _warn_unless_mirrored(
    support: Symmetry, domain: Domain, tables: dict[str, Table], electrodes: Electrodes | None
) -> None:
    """Warn unless the half model's mirror image is made of the same crystal.

    A mirror that reverses both p and f also reverses the potential. The plane must then be an
    electrode, since a bare one has D·n = 0, which keeps the potential's sign.
    """
    boundary = domain.boundary
    facets = domain.boundary_facets(support.where)
    cells = boundary.cells[facets]
    normals = boundary.normals[facets]

    def is_changed(name: str, sign: int = 1) -> Mask:
        return _mirror_misfits(tables[name], cells, normals, sign) > _NEGLIGIBLE[name]

    changed = {name: is_changed(name) for name in tables}
    advice = "Mesh the whole body."
    if electrodes is not None:
        is_reversed = ~is_changed("piezo", -1) & ~is_changed("flexo", -1)
        on_electrode = electrodes.covered[cells, boundary.sides[facets]]
        for name in ("piezo", "flexo"):
            changed[name] &= ~(is_reversed & on_electrode)
        if on_any_rank(domain.comm, is_reversed & (changed["piezo"] | changed["flexo"])):
            advice += " If the potential is odd about the plane, an Electrode there also serves."
    names = [name for name in tables if on_any_rank(domain.comm, changed[name])]
    if names:
        warnings.warn(
            f"{describe(support)} lies on a plane that is no mirror plane of the crystal: it "
            f"changes {_listed(names)}. The model then stands for a twinned body, and not for a "
            f"whole crystal. {advice}",
            stacklevel=2,
        )


def _mirror_misfits(table: Table, cells: Ints, normals: Floats, sign: int) -> Floats:
    """For each facet, by what fraction its cell's tensor differs from `sign` times its image."""
    dim = normals.shape[1]
    pairs = np.column_stack([table.kinds[cells], np.round(normals, 5)])
    _, distinct, inverse = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    misfits = np.zeros(len(distinct))
    for some in chunks(len(distinct)):
        tensors = table.of(cells[distinct[some]])
        padded = normals[distinct[some]] @ np.eye(dim, 3)
        misfits[some] = _largest(sign * _mirrored(tensors, padded) - tensors, dim) / _sizes(tensors)
    return misfits[inverse]


def _mirrored(tensors: Floats, normals: Floats) -> Floats:
    """Each tensor's image in the plane with its own normal."""
    mirrors = np.eye(3) - 2 * normals[:, :, None] * normals[:, None]
    for _ in range(tensors.ndim - 1):
        # The axis n counts the tensors. Their first index i is mirrored, and becomes the last, j.
        tensors = np.einsum("ni...,nij->n...j", tensors, mirrors)
    return tensors


def _largest(tensors: Floats, dim: int) -> Floats:
    """The largest magnitude in each tensor, of the entries whose indices are all below `dim`."""
    kept = tensors[:, *[slice(dim)] * (tensors.ndim - 1)]
    return np.abs(kept).max(axis=tuple(range(1, tensors.ndim)))


def _sizes(tensors: Floats) -> Floats:
    """The largest magnitude in each tensor, or one if the tensor is zero."""
    sizes = _largest(tensors, 3)
    return np.where(sizes > 0, sizes, 1)


def _listed(names: list[str]) -> str:
    return f"the tensor{'s' if len(names) > 1 else ''} {' and '.join(names)}"
