"""The range of numbers that double precision can carry through a solve.

Energies and norms square their numbers, and the fourth-order term takes lengths to the fourth
power. Beyond these bounds such products overflow, or silently become zero. No physical problem
comes near them in any usual system of units.
"""

MODULI = 1e60  # a stiffness or density lies between this and its inverse
LENGTHS = 1e30  # a cell's size lies between this and its inverse; a material length is no larger
FIELDS = 1e100  # the largest displacement and stress are zero, or between this and its inverse


def require_computable(size: float, subject: str, bound: float = FIELDS) -> None:
    """Raise ValueError unless the size is zero, or lies between the bound and its inverse."""
    if size != 0 and not 1 / bound <= abs(size) <= bound:
        raise ValueError(
            f"{subject}: {size:.3g} is too {'small' if abs(size) < 1 else 'large'} to compute with "
            f"in double precision. The limits are {1 / bound:g} and {bound:g}. Change the units."
        )
