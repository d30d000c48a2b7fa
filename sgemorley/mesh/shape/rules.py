"""The thresholds that decide what a mesh of flat facets was meant to be."""

import numpy as np

# Facets that meet at a larger angle make a corner. So an octagon stays, and a nonagon is round.
CORNER = np.radians(41)
# The choice is in doubt between these angles, from a ring of seven facets to one of eleven.
DOUBTFUL = np.radians([31, 55])
MESHED_CORNER = np.radians(100)  # the same as CORNER, where a file gives points between the corners
FEWEST_PLANES = 3  # on a curve. Two make a kink, and one is a chamfer.
SIZE_JUMP = (
    4  # a flat stretch that many times larger than its neighbour is not on one curve with it
)

# Files may hold single precision, or six digits.
ROUNDING = 2e-6  # of the largest coordinate
COPLANAR = (1e-5, 2e-3)  # the least and the most that rounding is allowed to bend a plane
STRAIGHT = 1e-6  # an edge that bulges by less than this fraction of its length

# A vertex lies on an exact surface if it misses it by less than this fraction of a facet's sag.
EXACT = 2e-3
ALIGNED = 0.8  # the least cosine between a facet's normal and its surface's
SEEDS, ROUNDS = 12, 8  # the starts of each search for such surfaces, and the most searches in turn

# Any other curve has at least so many planes. Its fits miss the vertices by less than these
# fractions of their heights: most of them by the first, and all by the second.
FEWEST_FREEFORM = 6
TYPICAL = 0.02
SMOOTH = 0.1

# Surfaces that meet at under 12 degrees count as tangent, and their edge does not slide along them.
TANGENT = np.tan(np.radians(6)) ** 2
