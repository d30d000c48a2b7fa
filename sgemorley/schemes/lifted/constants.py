"""The numbers in the lifted scheme's energy and recovery that no formula gives."""

# γ in the penalty γμι²/h³, by dimension. Any positive value is stable, and these were the most
# accurate on the examples.
GAMMA = {2: 30, 3: 100}
NO_LENGTH = 1e-60  # a smaller ℓ/H makes no spring, and its compliance might overflow
NO_STIFFNESS = 1e-40  # a spring this much softer than its cell is not stiffened by λ
ROUND_OFF = 1e-13  # eigenvalues below this fraction of the largest are zero

# The numbers below are fitted to problems with known solutions.
# Passes of averaging for each cell within ι. Fewer leave θ rough, and more cost time and detail.
PASSES = 8
MOST_PASSES = 400
# Weights in the square of the estimate, which bring it near the true error.
LAYERS = 1.5  # of the unresolved layers
JUMPS = 0.5  # of the energy of the jumps
SMOOTHING = 2.0  # of the change of the pressure when it is smoothed half as far
SHAPE = (0.1, 1.0)  # of the distance of free facets, and of held ones, from the true surface
# Weights in the estimate of the energy's error, by dimension, which keep it above the true error.
ENERGY_OF_JUMPS = {2: (1.0, 3.0), 3: (0.5, 2.0)}  # of the two parts of the penalty
ENERGY_OF_RUBBER_JUMPS = {2: 12.0, 3: 2.0}  # of the first part in rubber, which bends less readily
ENERGY_OF_SPRINGS = {2: 0.5, 3: 1.7}
ENERGY_OF_SLIVERS = 1.0  # of their second order, which the scheme leaves out

# At finite strain, the factor on the stiffness that a stress takes away, which the penalty gains.
STABILISING = 8
