"""The thresholds that decide what a mesh of flat facets was meant to be."""

import numpy as np

# Facets that meet at a larger angle make a corner. So an octagon stays, and a nonagon is round.
CORNER = np.radians(41)
# The choice is in doubt between these angles, from a ring of seven facets to one of eleven.
DOUBTFUL = np.radians([31, 55])
# Where a file gives points between the vertices, only facets that meet at this angle make a corner.
MESHED_CORNER = np.radians(100)
FEWEST_PLANES = 3  # on a curve. Two make a kink, and one is a chamfer.
# A flat stretch that is this many times larger than its neighbour is not on one curve with it.
SIZE_JUMP = 4

# Files may hold single precision, or six digits.
ROUNDING = 2e-6  # of the largest coordinate
COPLANAR = (1e-5, 2e-3)  # the least and the most that rounding is allowed to bend a plane
STRAIGHT = 1e-6  # an edge that bulges by less than this fraction of its length

# A vertex lies on an exact surface if it misses it by less than this fraction of a facet's sag.
EXACT = 2e-3
ALIGNED = 0.8  # the least cosine between a facet's normal and its surface's
SEEDS = 12  # the facets that each search for exact surfaces starts from
ROUNDS = 8  # the most searches in turn

FEWEST_FREEFORM = 6  # planes on a surface that is of no exact kind
TYPICAL = 0.02  # most fits on a freeform surface miss by less than this fraction of their heights
SMOOTH = 0.1  # no fit on a freeform surface misses by more than this fraction of its heights

# Surfaces that meet at under 12 degrees count as tangent, and their edge does not slide along them.
TANGENT = np.tan(np.radians(6)) ** 2
