"""Beams of unit thickness whose Young's modulus is two and whose Poisson's ratio is zero."""

import numpy as np
from finite_forms import bending_stiffness
from meshing import distorted_box, plane

import sgemorley as sge

HALF = 100.0  # the length of a cantilever, and half that of a bridge
ROOT_WALL = [sge.Symmetry(plane(0, 0)), sge.Displacement(plane(0, 0))]  # it cannot turn
HALF_BRIDGE = [*ROOT_WALL, sge.Symmetry(plane(0, HALF))]


def strip(cells=(50, 2), shape=lambda x: 0 * x):
    """The beam, raised by a function of x. With three counts of cells it has a unit width."""
    dim = len(cells)

    def placed(points):
        points = points * (HALF, 1, 1)[:dim]
        return points + np.outer(shape(points[:, 0]), np.eye(dim)[1])

    return distorted_box(dim, cells, transform=placed)


def law(iota):
    return sge.Material(1, 0, iota, density=1)


def stiffness(iota):
    return bending_stiffness(2, 1, iota)


def critical_strain(iota):
    """The compression at which the bridge buckles."""
    return stiffness(iota) * (np.pi / HALF) ** 2 / 2


def quarter_ring(cells, thickness):
    """The quarter of a ring with the inner radius one, and its two mirror planes."""

    def polar(p):
        angle = p[:, 1:] * np.pi / 2
        return (1 + thickness * p[:, :1]) * np.hstack([np.cos(angle), np.sin(angle)])

    mirrors = [sge.Symmetry(plane(0, 0)), sge.Symmetry(plane(1, 0))]
    return distorted_box(2, cells, transform=polar), mirrors
