"""Every measured threshold of the lifted scheme's solvers. None of them changes an answer."""

from typing import NamedTuple

# Factoring against iterating, by dimension.
SEPARATOR = {2: 1.35, 3: 1.0}  # the thickness of the factors' separators, in layers of vertices
ITERATING = {2: 2e5, 3: 4e5}  # the flops of factoring that iterating is worth, for each unknown
WORST_STRETCH_2D = 5  # beyond it, smoothing on lines keeps the iterations level
RESISTING = 0.01  # the ι²/H² with which a classical cell resists a flexoelectric field
BYTES = {2: 1200, 3: 2000}  # for each unknown. Iterating has never taken less.
RUBBER_BYTES = 1.15  # times as many

# The largest λ/μ ...
DEFINITE = 1e6  # for which one definite matrix keeps enough digits
FACTORED = 1e5  # in the matrix that the direct solver factors
PLAIN_CYCLE = 10  # for which the cycle alone still preconditions an eigensolver
CHECKED_FOR_STABILITY = 100  # for conjugate gradients, which then miss a critical load by under 1%
ON_LINES = 1e3  # in the cycle on stretched triangles, whose pressure has soft modes
ON_QUADRATICS = 8  # in the cycle on stretched tetrahedra

# The Krylov method.
RTOL = 1e-7  # at the least. It goes on until the displacement and the stress have settled.
PLATE_RTOL = 1e-8  # of the responses to a rigid plate. Their error counts by its square.

# The coarse level.
COARSE_LAYERS = 2  # the thickness of the linear fields' separators, in vertices
LINEAR_FLOPS = 3e4  # for each fine unknown, up to which the linear fields are factored
QUADRATIC_FLOPS = 2e5  # for each fine unknown and unit of `effort.stretch`, for quadratics
LINEAR_STEPS = 3  # of smoothing on the linear fields, where they are not factored
AGGREGATE_RADIUS = 1.9  # in mean edges: about sixty vertices, on which the quadratics cost little
MANY_VERTICES = 20_000  # from here on, that radius grows
STRETCHED_MESH = 1.5  # see `effort.stretch`. From here on, quadratics are worth their cost.
CLUSTER_RADIUS = 0.45  # in shortest edges, so that each vertex starts as a cluster of its own
CLUSTER_GROWTH = 1.57  # of that radius, at each try to fit the budget
SHIFT = 1e-14  # supports can leave a quadratic without effect, and the matrix singular
SOFT_DIRECTION = 1e-3  # a spring this much softer in a direction does not bend the coarse fields


class Steps(NamedTuple):
    """How hard one cycle works.

    Attributes:
        smoothing: The number of smoothing steps.
        coarse: The length of the coarse correction. Linear fields are too stiff for a long ι.
        damping: Divides the pressure's step. GMRES does best if the pressure's eigenvalues lie
            among the cycle's.
    """

    smoothing: int
    coarse: float = 1.0
    damping: float = 3.0


# The smoother. Where the coarse fields limit the convergence, further steps gain little.
USUAL_STEPS = Steps(1)
STEPS_ON_LINES = Steps(2)
STEPS_ON_QUADRATICS = Steps(3)
RUBBER_STEPS = {0: Steps(2), 0.25: Steps(3, 1.5, 6), 3: Steps(3, 1.5, 12)}  # from each ι/h on
STRETCHED_CELL = 5  # a triangle's diameter over its least height, from which it joins a line
NOTICEABLE = 0.02  # the share of such cells from which lines pay
SUBDOMAIN_CELLS = 1000  # in a bundle of lines
SHORT_EDGE = 0.3  # its length over its tetrahedron's diameter, below which it joins a stack
STACK_RADIUS = 1.2  # in short edges: four vertices in a line

# Bloch waves.
WAVE_SHIFT = 1e-2  # of μ/ρ over the cell's size squared
WAVE_CYCLE = 100  # the largest λ/μ for which their cycle converges
WAVE_VERTICES = 4  # up to so many, one patch may hold the whole cell, which is singular
WAVE_STEPS = 1  # of smoothing
WAVE_WIDTH = 2.0  # real unknowns for each complex one, where the factors are densest
WAVE_ITERATING = 5.0  # the static solves that iterating is worth, at one wave vector
WAVE_BYTES = {2: 5_000, 3: 10_000}  # for each unknown
