"""The measured thresholds of the solvers."""

# The choice of a solver.
TINY = 2000  # unknowns, which any machine factors at once
CHEAP = 2e10  # flops, or a second or two. An answer to round-off is worth that much.
LITTLE_MEMORY = 2e8  # bytes, which the process may well have to spare from earlier work
MARGIN = 3  # the rough estimate of memory is good to within this factor

# A residual norm can hide the error in a soft region or in small cells. So the errors of u and of
# the stress must be below these fractions, as `stopping.Settling` or a correction measures them.
ACCEPTED_CHANGES = (5e-7, 2e-5)
SETTLING_DROP = 0.1  # of the residual, between two iterates that are compared
SETTLING_STEPS = 4  # the least number of iterations between those two
SETTLED_SHARE = 0.3  # of the earlier one's error, which the later one is taken to have
TARGET_MARGIN = 0.7  # of the residual at which the error is expected to be small enough
KEEPING_DROP = 0.5  # of the residual, after which another iterate is kept
PATIENCE = 1e-4  # if the residual falls so far below ksp_rtol in vain, corrections take over
DRIFT = 1.5  # corrections also take over if the true residual is so many times the method's own
HIGH_CONTRAST = 2e3  # of stiffness, from which an error can hide from the preconditioner
HIDDEN_ERROR = 2e-7  # the largest such error, relative to the solution
UNBALANCED = 1e-2  # the true residual's square over the work, above which a solve is far off
MOST_CORRECTIONS = 6
LOOSE_CORRECTIONS = 3  # in a slender body, a loose one disturbs the stress, so the rest are tight
LOOSE_RTOL = 1e-2
TIGHT_RTOL = 1e-6
LEAST_RTOL = 1e-10  # round-off lets one correction reduce its residual no further

# The eigensolver.
DIRECT_TOLERANCE = 1e-9
ITERATIVE_TOLERANCE = 1e-4  # of the residual. An eigenvalue's error is about its square.
CYCLE_CHECK = 1e-3  # the largest change of a mode by one more cycle, in the energy norm
ASSEMBLED_TOLERANCE = 1e-7  # round-off in a matrix that is multiplied out allows little more
ROUGH_TOLERANCE = 1e-2  # enough to tell whether a further eigenvalue is near, or a mode is wrong
HELD_MASS = 1e-10  # makes B definite, and puts the held entries' eigenvalue far above the others
MOST_ITERATIONS = 300
NEW_MODE = 0.05  # the least share of a vector's square that lies outside the modes found so far

# Newton's method. Its line search measures steps, since a slender body's residual misleads.
NEWTON = {"snes_linesearch_type": "nleqerr", "snes_max_it": 50}
NEWTON_RTOL = 1e-6  # of each step's linear solve
VANISHED = 1e-3  # an unloaded body whose displacement falls to this fraction in a step is at rest
MOST_HALVINGS = 30

# The check that a stiffness is definite.
STABILITY_RTOL = 1e-6
STABILITY_STEPS = 5000

# Waves that are long beside their cell.
LONG_WAVE = 0.02  # an eigenvalue below this share of the shifted one loses digits to the shift
FAR_WAVE = 0.5  # above this share, a wave fades quickly from a long one in inverse iteration
RITZ_RANGE = 1e-5  # of the largest eigenvalue, below which a dense eigensolver mixes the vectors
RESOLVED_WAVE = 1e-10  # the energy of a wave's error over its own. Round-off in ω² is the root.
MOST_REFINEMENTS = 25
REFINEMENT_RTOL = 1e-5
STALLED = 0.9  # a refinement that leaves more than this share of the error has met round-off

# Waves from a basis of other waves. The tolerances are relative errors of ω².
BAND_TOLERANCE = 1e-3  # so a frequency errs by a tenth of the narrowest gap at most
FIRST_WAVE_TOLERANCE = 1e-5
MODE_TOLERANCE = 1e-8  # the stress errs by its root
LEAST_SLACK = 10.0  # an eigenvalue's error over the energy rᴴ T r of its residual
LEAST_COMPLIANCE = 1e-2  # that energy over the residual's square
NEAR_WAVE = 0.02  # the relative error of an eigenvalue, below which that ratio is measured
NO_ENERGY = 1e-13  # of the largest eigenvalue, whose round-off would spoil the ratio
SPARE_WAVES = 4  # at the least, beyond those that are wanted
SPARE_MARGIN = 3.0  # on the error of a spare wave, against its distance from the wanted ones
SPARE_ENERGY = 1e-2  # of its eigenvalue, below which a spare wave is fit for later bases
DEPENDENT = 1e-11  # the square of a unit vector's new part, below which it adds nothing to a basis
# A wave below both of these bounds may be scaled to a longer one, so it is found to round-off.
LONG_IN_BASIS = 1e-4  # of the largest eigenvalue
LONG_PHASE = 0.03  # in radians across the cell
STALLING_STEPS = 15  # in which a long wave's residual must fall, unless it has met round-off
WAVE_REACH = 0.8  # in radians across the cell, on every side of which waves must be known
WAVE_ASIDE = 0.02  # in radians, by which the new wave vector may lie outside those
WAVE_SOURCES = 3  # so many of the nearest wave vectors add their waves in any case
KEPT_WAVE_VECTORS = 64
