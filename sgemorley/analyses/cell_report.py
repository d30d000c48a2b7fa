"""A cell's tensors as text."""

from collections.abc import Mapping, Sequence

import numpy as np

from sgemorley.arrays import Floats

_NOISE = 1e-9  # of a matrix's largest entry. Anything less is shown as zero.
_GROUPS = {
    "E": "Young's moduli",
    "G": "Shear moduli",
    "nu": "Poisson's ratios",
    "K": "Bulk modulus",
}


def matrix_lines(title: str, matrix: Floats, columns: Sequence[str]) -> list[str]:
    """A matrix under its title, which names the columns."""
    shown = np.where(np.abs(matrix) > _NOISE * np.abs(matrix).max(), matrix, 0)
    rows = ["".join(f"{entry:12.4g}" for entry in row) for row in shown]
    return [f"{title} ({', '.join(columns)}):", *rows]


def constant_lines(constants: Mapping[str, float]) -> list[str]:
    """The engineering constants, with a line for each kind."""
    lines = []
    for letter, title in _GROUPS.items():
        own = {name: value for name, value in constants.items() if name.split("_")[0] == letter}
        if letter == "nu":
            own = {name: round(value, 9) + 0.0 for name, value in own.items() if name[3] < name[4]}
        if own:
            lines.append(f"{title}: {', '.join(f'{name} = {own[name]:.4g}' for name in own)}")
    return lines
