"""The measured thresholds of the solvers."""

# The choice of a solver.
TINY = 2000  # unknowns, which any machine factors at once
CHEAP = 2e10  # flops, or a second or two. An answer to round-off is worth that much.
LITTLE_MEMORY = 2e8  # bytes, which the process may well have to spare from earlier work
MARGIN = 3  # the rough estimate of memory is good to within this factor

# A residual norm can hide the error in a soft region or in small cells. So the errors of u and of
# the stress must be below these fractions, as `stopping.Settling` or a correction measures them.
ACCEPTED_CHANGES = (5e-7, 2e-5)
SETTLING_DROP, SETTLING_STEPS = 0.1, 4  # of the residual, and between two iterates to compare
SETTLED_SHARE = 0.3  # of the earlier one's error, which the later one is taken to have
KEEPING_DROP = 0.5  # of the residual, after which another iterate is kept
PATIENCE = 1e-4  # if the residual falls so far below ksp_rtol in vain, corrections take over
DRIFT = 1.5  # so they do if the true residual is this much larger than the method's own
MOST_CORRECTIONS = 6
LOOSE_CORRECTIONS = 3  # in a slender body, a loose one disturbs the stress, so the rest are tight
LOOSE_RTOL, TIGHT_RTOL = 1e-2, 1e-6

# The eigensolver.
DIRECT_TOLERANCE, ITERATIVE_TOLERANCE = 1e-9, 1e-4  # an eigenvalue's error is about the square
ASSEMBLED_TOLERANCE = 1e-7  # round-off in a matrix that is multiplied out allows little more
ROUGH_TOLERANCE = 1e-2  # enough to tell whether a further eigenvalue is near, or a mode is wrong
HELD_MASS = 1e-10  # makes B definite, and puts the held entries' eigenvalue far above the others
MOST_ITERATIONS = 300
NEW_MODE = 0.05  # the least share of a vector's square that lies outside the modes found so far

# Newton's method. Its line search measures steps, since a slender body's residual misleads.
NEWTON = {"snes_linesearch_type": "nleqerr", "snes_max_it": 50}
NEWTON_RTOL = 1e-6  # of each step's linear solve
PREDICTION_SLACK = 100
MOST_HALVINGS = 30

# The check that a stiffness is definite.
STABILITY_RTOL, STABILITY_STEPS = 1e-6, 5000
