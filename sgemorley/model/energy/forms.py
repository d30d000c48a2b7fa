"""From what a term returns to integrals over the lifted fields, with every fault named.

The derivatives of a Morley field itself miss its jumps, and an energy of them converges to a wrong
answer. So each is replaced. In cells, ∇u becomes the cell gradient, and ∇∇u the gradient of the
slot gradient. On the boundary, ∇u is the gradient along the true surface and the lifted ∂ₙu.
"""

from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from sgemorley.mesh.domain import Domain, Where
from sgemorley.model.energy.integrals import as_gradient, new_field
from sgemorley.model.energy.variables import Variables
from sgemorley.parallel import errors_on_every_rank, require_same

# Degree 2 integrates the classical energy of a linear strain exactly, and degree 4 one of u.
_DEGREE_OF_STRAINS = 2
_DEGREE = 4
USERS_TERM = "The energy"  # what messages call the term that is given as `energy=`


def checked_integrals(term: Any, f: Variables, domain: Domain, name: str) -> list[ufl.Integral]:
    """The integrals that a term gives, if they make a scalar form on this mesh."""
    with errors_on_every_rank(domain.comm):
        if not callable(term) or isinstance(term, ufl.Form | Expr):
            raise ValueError(
                f"{name} must be a function of f that returns a UFL form, such as "
                f"lambda f: ufl.inner(f.strain, f.strain) * f.dx(), not a {type(term).__name__}."
            )
        try:
            form = term(f)
        except Exception as error:
            if name != USERS_TERM:  # the conditions' own errors need no frame
                raise
            raise ValueError(f"{name} failed to make a scalar form of f: {error!r}") from error
        if not isinstance(form, ufl.Form):
            raise ValueError(
                f"{name} must return a scalar UFL form, not a {type(form).__name__}. Multiply "
                "a scalar density by f.dx() or f.ds()."
            )
        if form.arguments():
            raise ValueError(
                f"{name} has a test or trial function, so it is no scalar form. Write the energy "
                "itself in f.u, and not its variation."
            )
        integrals = list(expand_derivatives(form).integrals())
        for integral in integrals:
            _check(integral, f, domain, name)
    require_same(domain.comm, [own.integral_type() for own in integrals], "The energies")
    return integrals


def place_of(integral: ufl.Integral, f: Variables) -> Where:
    """The `where` that an integral's measure was given."""
    number = integral.metadata().get("place")
    return None if number is None else f._places[number]


class Lifter:
    """Puts Functions for the lifted fields in the place of u and its derivatives.

    Attributes:
        fields: The Functions that have been needed so far, by name.
    """

    def __init__(self, f: Variables):
        self._f = f
        self.fields: dict[str, Any] = {}

    def lifted(self, integral: ufl.Integral, number: int, entities: Any) -> ufl.Integral:
        """The integral on the lifted fields, and on the domain of that number among `entities`."""
        f = self._f
        integrand = integral.integrand()
        degree = _DEGREE
        if integral.integral_type() == "cell":
            integrand = self._replaced(integrand, ufl.grad(ufl.grad(f.u)), "hessian")
            integrand = self._replaced(integrand, ufl.grad(f.u), "cell_gradient")
            if f.u not in extract_coefficients(integrand):
                degree = _DEGREE_OF_STRAINS
        else:
            if _has(integrand, ufl.grad(f.u)):
                across = as_gradient(self._field("slot_gradient")) * f.normal
                whole = f._surface_gradient + ufl.outer(across, f.normal)
                integrand = ufl.replace(integrand, {ufl.grad(f.u): self._padded(whole)})
            x = ufl.SpatialCoordinate(f._mesh)
            steps = ufl.dot(ufl.as_matrix(np.eye(len(x), f._dim).tolist()), f._steps)
            moved = {f.u: f.u + ufl.grad(f.u) * steps, x: x + steps}
            integrand = ufl.replace(integrand, moved)  # onto the true surface
            integrand = self._replaced(integrand * f._area_ratio, f._on_surface, "on_surface")
        integrand = self._replaced(integrand, f.u, "u")
        metadata = {"quadrature_degree": degree} | integral.metadata()
        metadata.pop("place", None)
        return integral.reconstruct(
            integrand, subdomain_id=number, metadata=metadata, subdomain_data=entities
        )

    def _field(self, name: str) -> Any:
        if name not in self.fields:
            self.fields[name] = new_field(self._f._mesh, name)
        return self.fields[name]

    def _replaced(self, integrand: Expr, old: Expr, name: str) -> Expr:
        if not _has(integrand, old):
            return integrand
        field = self._field(name)
        new = field if len(field.ufl_shape) == 1 else self._padded(as_gradient(field))
        return ufl.replace(integrand, {old: new})

    def _padded(self, gradient: Expr) -> Expr:
        """A gradient with zeros for the third coordinate, if a plane mesh has one."""
        shape = (self._f._dim, *[self._f._mesh.geometry.dim] * (len(gradient.ufl_shape) - 1))
        if shape == gradient.ufl_shape:
            return gradient
        entries = np.zeros(shape, dtype=object)
        for index in np.ndindex(gradient.ufl_shape):
            entries[index] = gradient[index]
        return ufl.as_tensor(entries.tolist())


def _has(integrand: Expr, part: Expr) -> bool:
    return any(node == part for node in extract_type(integrand, type(part)))


def _check(integral: ufl.Integral, f: Variables, domain: Domain, name: str) -> None:
    integrand = integral.integrand()
    kind = integral.integral_type()
    own_mesh = domain.geometry.mesh.ufl_domain()
    constants = extract_type(integrand, ufl.Constant)
    meshes = [integral.ufl_domain(), *extract_domains(integrand)]
    if any(mesh != own_mesh for mesh in meshes + [c.ufl_domain() for c in constants]):
        raise ValueError(
            f"{name} has a Function, a Constant or a measure on another mesh. Make it on the "
            "problem's mesh, or interpolate it to that."
        )
    if kind not in ("cell", "exterior_facet") or integral.subdomain_id() != "everywhere":
        raise ValueError(
            f"{name} has a measure that is neither f.dx(where) nor f.ds(where). Those are the only "
            "ones: the scheme itself accounts for the facets between cells."
        )
    if {f.u, f._on_surface}.isdisjoint(extract_coefficients(integrand)):
        raise ValueError(
            f"{name} has an integral that does not depend on the displacement. Write it in f.u, "
            "f.strain and the like, and not in a Function of your own."
        )
    second = ufl.grad(ufl.grad(f.u))
    if _has(integrand, ufl.grad(second)):
        raise ValueError(f"{name} has third derivatives of u, but the element holds only two.")
    if kind == "cell" and extract_type(integrand, ufl.FacetNormal):
        raise ValueError(f"{name} has f.normal or f.surface_strain in f.dx. Those need f.ds.")
    if kind != "cell" and (
        _has(integrand, second) or _has(integrand, ufl.grad(ufl.grad(f._on_surface)))
    ):
        raise ValueError(
            f"{name} has second derivatives of u in f.ds. They have no value on the boundary."
        )
