"""The thresholds that decide what a mesh of flat facets was meant to be."""

import numpy as np

# Facets that meet at a larger angle make a corner. So an octagon stays, and a nonagon is round.
CORNER = np.radians(41)
# The choice is in doubt between these angles, from a ring of seven facets to one of eleven.
DOUBTFUL = np.radians([31, 55])
# A single facet that meets a curve at less than this angle may be the tip of that curve.
TIP = np.radians(80)
# Where a file gives points between the vertices, only facets that meet at this angle make a corner.
MESHED_CORNER = np.radians(100)
FEWEST_PLANES = 3  # on a curve. Two make a kink, and one is a chamfer.
# A flat stretch that is this many times larger than its neighbour is not on one curve with it.
SIZE_JUMP = 4
CREASE = 2  # a bend this many times those nearby is no part of a smooth surface

# Files may hold single precision, or six digits.
ROUNDING = 2e-6  # of the largest coordinate
COPLANAR = (1e-5, 2e-3)  # the least and the most that rounding is allowed to bend a plane
STRAIGHT = 1e-6  # an edge that bulges by less than this fraction of its length

# A vertex lies on an exact surface if it misses it by less than this fraction of a facet's sag.
EXACT = 2e-3
ALIGNED = 0.8  # the least cosine between a facet's normal and its surface's
ALIGNED_AT_NODES = 0.5  # the same at each of its nodes
# A spline passes for a conic over a short way. Then its next facet misses that by less than this
# fraction of its sag, where one behind a jump of the curvature misses it by several sags.
SEAMLESS = 0.2
SEEDS = 12  # the facets that each search for exact surfaces starts from
ROUNDS = 8  # the most searches in turn

FEWEST_FREEFORM = 6  # planes on a surface that is of no exact kind
TYPICAL = 0.05  # most fits on a freeform surface miss by less than this fraction of their heights
SMOOTH = 0.15  # no fit on a freeform surface misses by more than this fraction of its heights
HIGHEST = 0.25  # no freeform surface is further from a facet than this fraction of its size
EVEN = 0.4  # in 2D, a smooth curvature differs from its neighbours' by less than this fraction

# Surfaces that meet at under 12 degrees count as tangent, and their edge does not slide along them.
TANGENT = np.tan(np.radians(6)) ** 2
# The same at 3 degrees. Beyond that, the direction of a crease follows from its sides' normals.
SHARED_TANGENT = np.tan(np.radians(1.5)) ** 2
# Parabolas that meet at less than this fraction of the angle that they turn through make no crease.
KINK = 0.25
FITTED_KINK = 0.5  # the same for fitted parabolas, which are less accurate
UNEVEN_KINK = 0.6  # the same, as a fraction of the change of that angle among the facets nearby
LEFT_OF_A_KINK = 0.05  # the share of a smoothed kink by which the normals may still be wrong
LONGEST_STEP = 0.5  # of its edge, as on a semicircle. So each cut makes an edge shorter.

# How a doubt of the shape may change the stress, as a share of it for each radian.
STRESS_PER_BEND = 0.5  # a bend beside a facet that could stand for a blend
STRESS_PER_TILT = 3.0  # a wrong normal. A wave adds twice its slope, and this leaves a margin.
REACH = 1.0  # how far from a facet's centre that holds, in sizes of the facet
