"""The measured thresholds of the solvers."""

# The choice of a solver.
TINY = 2000  # unknowns, which any machine factors at once
CHEAP = 2e10  # flops, or a second or two. An answer to round-off is worth that much.
LITTLE_MEMORY = 2e8  # bytes, which the process may well have to spare from earlier work
MARGIN = 3  # the rough estimate of memory is good to within this factor

# A residual norm can hide the error in a soft region or in small cells. So the errors of u and of
# the stress must be below these fractions, as `stopping.Settling` or a correction measures them.
ACCEPTED_CHANGES = (5e-7, 2e-5)
ROUND_OFF_CHANGES = (1e-4, 1e-12)  # accepted if the residual is round-off, as u then may be too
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
NEAR_DETUNING = 1.00001  # keeps the factored matrix regular if `near` is a natural frequency
HELD_MASS = 1e-10  # makes B definite, and puts the held entries' eigenvalue far above the others
MOST_ITERATIONS = 300
NEW_MODE = 0.05  # the least share of a vector's square that lies outside the modes found so far

# Newton's method. Its line search measures steps, since a slender body's residual misleads.
NEWTON = {"snes_linesearch_type": "nleqerr", "snes_max_it": 50}
NEWTON_RTOL = 1e-6  # of each step's linear solve
VANISHED = 1e-3  # an unloaded body whose displacement falls to this fraction in a step is at rest
MOST_HALVINGS = 30

# Load steps, and the path by arc length.
CORRECTOR = {"snes_linesearch_type": "basic", "snes_max_it": 15, "snes_divergence_tolerance": -3}
INDEFINITE = {"ksp_type": "gmres", "ksp_max_it": 1000}  # a tangent may be unstable or unsymmetric
TANGENTS = 30  # about as many as a solve sets up
SETTLED_NEWTON = 2e-6  # the last step's change. That step is taken, so far less is left.
STALE = 0.1  # the change of the frozen penalty from which an equilibrium is found anew
STALE_AT_END = 1e-4
MOST_REFREEZINGS = 5
LINEAR_FAILURES = 5  # in a row, after which the iterative solver is at fault, and not the step
EASY_STEPS = 6  # of Newton's method, up to which the next load step doubles
HARD_STEPS = 11  # from which it shrinks
SURE_STEPS = 3  # up to which an equilibrium is on the predicted branch, however far it lies
STRAYED = 0.4  # the misfit of a step to a tangent, over its length, from which it may have jumped
BENT = 0.2  # the same on a path, which should also be smooth to look at
LEAST_STEP = 2e-4  # of the load reached. An imperfection that needs less is as good as none.
LEAST_FIRST_STEP = 1e-9
LONGEST_ARC = 0.3  # of the extent of the path so far
LEAST_ARC = 1e-3
AT_LIMIT = 1e-3  # the slope dt/ds at a limit point. The load's error is about its square.
MOST_SECANTS = 12

# Buckling.
BUCKLING_TOLERANCE = 1e-7
BUCKLING_RESTARTS = 8  # of Krylov-Schur, before a shift takes the modes of the reversed load away
SHIFTED_RESTARTS = 25
SHIFT_RATIO = 4  # between the shifts that are tried

# The check that a stiffness is definite.
STABILITY_RTOL = 1e-6
STABILITY_STEPS = 5000

# A sweep over frequencies. Its errors are preconditioned residuals, relative to the response.
SWEEP_GOAL = 1e-9  # under a moving support, the strain comes of a small part of the response
SWEEP_ACCEPTED = 1e-6  # once a further vector no longer halves the error
SWEEP_REFINEMENTS = 2
SWEEP_RTOL = 1e-3  # of the solve for each new vector, since later vectors make up for its error
SWEEP_RUBBER_RTOL = 1e-7  # a vector whose pressure is far off would add false resonances
SWEEP_SOLVES = 6  # static solves that a sweep is worth, beside one for each mode
USUAL_VECTORS = 50  # after so many, a new factorisation at a higher frequency is cheaper
MOST_VECTORS = 400
FEW_MODES = 10  # below a frequency, up to which the static solver serves it
NEW_VECTOR = 1e-10  # the least share of a vector that lies outside the basis
DETUNING = 1.003  # keeps the factored matrix regular if a user's frequency is a natural one
RESONANT = 1e6  # an undamped response that is amplified so much has no digit that a mesh could fix

# Time steps.
STEP_SLACK = 10  # times the steps' tolerance, at which iterating for the change of velocity stops
LOOSEST_STEP_RTOL = 1e-4
TIGHT_STEP_RTOL = 1e-9  # with factors, which makes it free, and in rubber, whose pressure needs it
SMOOTHED_STEPS = 2  # at a sudden start. One would leave the stress ringing.
BORDER_RTOL = 1e-9  # of the solves that eliminate rigid motions and the resistors' voltages
STEP_SOLVES = 0.2  # the iterations of a step, over those of a static solve
USUAL_STEPS = 50  # of one length, while the tolerance chooses them
MASS_RTOL = 1e-8  # of the solve for the acceleration
MASS_STEPS = 20_000  # a long inertia length makes the mass a Laplacian
AMPLITUDE_SAMPLES = 16384  # a pulse that falls between two of them can go unnoticed
AMPLITUDE_MISFIT = 0.01  # of its range, by which the amplitude may leave the chord of a step
AMPLITUDE_NOISE = 1e-14  # of its peak, which is round-off
LEAST_CHANGE = 1e-4  # of a motion's size. The error of its static start must not set the step.
MOST_POWER = 0.8  # the share of the amplitude whose waves the mesh must resolve
DOUBLING_ERROR = 1 / 16  # of the tolerance. Twice the step has eight times the error.
DOUBLING_PATIENCE = 4  # steps with such an error, and twice as many after each doubling that fails
FINEST_LEVEL = 30  # of halvings of the longest step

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
