"""The measured thresholds of the solvers."""

# The choice of a solver.
TINY = 2000  # unknowns, which any machine factors at once
CHEAP = 2e10  # flops, or a second or two. An answer to round-off is worth that much.
MARGIN = 3  # the rough estimate of memory is good to within this factor
CONTRACTION = 0.5  # rough factors must reduce every error by this factor

# A residual norm can hide the error in a soft region or in small cells. So the solution is
# corrected until a correction changes u and the stress by less than these fractions.
ACCEPTED_CHANGES = (5e-7, 2e-5)
MOST_CORRECTIONS = 6
LOOSE_CORRECTIONS = 3  # in a slender body, a loose one disturbs the stress, so the rest are tight
LOOSE_RTOL, TIGHT_RTOL = 1e-2, 1e-6

# The eigensolver.
DIRECT_TOLERANCE, ITERATIVE_TOLERANCE = 1e-9, 1e-4  # an eigenvalue's error is about the square
ROUGH_TOLERANCE = 1e-2  # enough to tell whether a further eigenvalue is near, or a mode is wrong
HELD_MASS = 1e-10  # makes B definite, and puts the held entries' eigenvalue far above the others
MOST_ITERATIONS = 300
