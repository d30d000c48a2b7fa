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
STIFF_RUBBER = 8  # the relative error of rubber's pressure, over the penalty's share of the energy
