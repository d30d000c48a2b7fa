"""Every measured threshold of the lifted scheme's solvers. None of them changes an answer."""

# Factoring against iterating, by dimension.
SEPARATOR = {2: 1.35, 3: 1.0}  # the thickness of the factors' separators, in layers of vertices
ITERATING = {2: 3e5, 3: 1e6}  # the flops of factoring that iterating is worth, for each unknown
WORST_STRETCH_2D = 5  # beyond it, smoothing on lines keeps the iterations level

# The largest λ/μ ...
DEFINITE = 1e6  # for which one definite matrix keeps enough digits
FACTORED = 1e5  # in the matrix that the direct solver factors
PLAIN_CYCLE = 10  # for which the cycle alone still preconditions an eigensolver
ON_LINES, ON_QUADRATICS = 1e3, 8  # in the cycle on stretched cells, whose pressure has soft modes

# The Krylov method.
RTOL = 1e-7  # the corrections that follow take the residual two orders further
PRESSURE_DAMPING = 3  # GMRES does best if the pressure's eigenvalues lie among the cycle's

# The coarse level.
COARSE_LAYERS = 2  # the thickness of the linear fields' separators, in vertices
COARSE_FLOPS = 2e6  # for each fine unknown. Beyond that, factoring takes longer than iterating.
ROUGH_SHARE = 0.015  # of those, from which rough factors are worth a try
LOW_RANK = 1e-5  # what a block of rough factors may drop. With 1e-4 a cantilever turns indefinite.
STRETCHED_MESH = 1.5  # see `effort.stretch`. From here on, quadratics are worth their cost.
CLUSTER_RADIUS = 1.75  # in shortest edges: six vertices in a line, or twenty in a regular mesh
CLUSTER_GROWTH = 1.3  # of that radius, at each try to fit the budget
RANK = 1e-6  # a quadratic that the vertices of a cluster see less of is left out
SHIFT = 1e-14  # supports can leave a quadratic without effect, and the matrix singular
SOFT_DIRECTION = 1e-3  # a spring this much softer in a direction does not bend the coarse fields

# The smoother. Linear fields are too stiff in the fourth-order term, and rubber in 3D suffers most.
# So from these ι/h on, it takes so many smoothing steps and so long a coarse correction.
USUAL_STEPS = (2, 1.0)
RUBBER_STEPS = {0.25: (4, 1.5), 3: (5, 1.5)}
STRETCHED_CELL = 5  # a triangle's diameter over its least height, from which it joins a line
NOTICEABLE = 0.02  # the share of such cells from which lines pay
SUBDOMAIN_CELLS = 1000  # in a bundle of lines
SHORT_EDGE = 0.3  # its length over its tetrahedron's diameter, below which it joins a stack
STACK_RADIUS = 1.2  # in short edges: four vertices in a line
