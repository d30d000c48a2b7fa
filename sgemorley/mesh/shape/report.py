"""Telling the user what was taken as curved."""

import warnings

import numpy as np
from dolfinx import fem

from sgemorley.mesh.domain import Domain
from sgemorley.mesh.shape.shape import FREEFORM, INSIDE, Shape
from sgemorley.parallel import format_point, largest, total


def warn_of_doubts(shape: Shape) -> None:
    """Warn of facets so coarse that they could be meant as a curve or as a polygon."""
    for point, reading in shape.doubts:
        warnings.warn(
            f"The facets near {format_point(point)} could stand for a curve or for a polygon, and "
            f"the answer depends on that. They are taken {reading}. To settle it, use more facets, "
            "a second-order mesh or a .geo script, or pass curved=False for the polygon.",
            stacklevel=3,
        )


def warn_of_doubtful_peak(shape: Shape, von_mises: fem.Function, tolerance: float) -> None:
    """Warn if another shape, which the first mesh fits as well, could have another peak stress.

    Args:
        von_mises: The von Mises stress, which is linear in each cell.
        tolerance: The relative error that the peak may have.
    """
    if shape.risks is None:
        return
    space = von_mises.function_space
    comm = space.mesh.comm
    points = space.tabulate_dof_coordinates()[:, : space.mesh.topology.dim]
    values = von_mises.x.array
    peak = largest(comm, values)
    is_high = values > peak / 2
    bounds = np.zeros(len(values))
    bounds[is_high] = values[is_high] * (1 + shape.risks.at(points[is_high]))
    highest = largest(comm, bounds)
    if highest > (1 + tolerance) * peak:
        point = min(p for own in comm.allgather(points[bounds == highest].tolist()) for p in own)
        warnings.warn(
            f"The facets near {format_point(np.array(point))} are too few to tell the true shape "
            f"there, and the peak stress depends on it: it could be off by "
            f"{highest / peak - 1:.1%}, which the estimate does not count. To settle it, use more "
            "facets there, a second-order mesh or a .geo script, or pass curved=False for the "
            "polygon.",
            stacklevel=3,
        )


def shape_report(domain: Domain, shape: Shape) -> str:
    """A table of the curved facets: for the boundary, each of its groups, and the interfaces."""
    geometry = domain.geometry
    comm = domain.comm
    owned = slice(domain.geometry.num_owned)
    notes = [f"Doubtful near {format_point(point)}: taken {how}." for point, how in shape.doubts]
    if not shape.is_curved:
        return "\n".join(["All facets are taken as flat.", *notes])
    facets = np.nonzero(shape.surfaces[owned] >= FREEFORM)
    cells, sides = facets
    sags = np.abs(shape.heights(cells, sides, geometry.normals[facets])).max(axis=1)
    places = {"the whole boundary": geometry.is_exterior}
    for group in sorted(group for group in domain.members if group[0] == domain.dim - 1):
        places[domain.label(group)] = np.isin(geometry.facets[owned], domain.members[group])
    places["the interfaces"] = ~geometry.is_exterior & (shape.surfaces[owned] > INSIDE)
    lines = [f"The shape comes from {shape.source}."]
    for name, chosen in places.items():
        weights = chosen * np.where(geometry.is_exterior, 1, 0.5)
        count, curved = total(comm, [weights.sum(), weights[facets].sum()])
        if curved:
            sag = largest(comm, sags[chosen[facets]])
            x = geometry.corners[cells[chosen[facets]]].reshape(-1, domain.dim).T
            low = np.array([-largest(comm, -row) for row in x])
            high = np.array([largest(comm, row) for row in x])
            box = f"in cells between {format_point(low)} and {format_point(high)}"
            lines.append(
                f"{name}: {curved:.0f} of {count:.0f} facets are curved, by up to {sag:.3g}, {box}"
            )
        elif count:
            lines.append(f"{name}: flat")
    return "\n".join(lines + notes)
