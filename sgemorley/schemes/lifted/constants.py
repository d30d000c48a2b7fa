"""The numbers in the lifted scheme's energy and recovery that no formula gives."""

# γ in the penalty γμι²/h³, by dimension. Any positive value is stable, and these were the most
# accurate on the examples.
GAMMA = {2: 30, 3: 100}
NO_LENGTH = 1e-60  # a smaller ℓ/H makes no spring, and its compliance might overflow
NO_STIFFNESS = 1e-40  # a spring this much softer than its cell is not stiffened by λ
ROUND_OFF = 1e-13  # eigenvalues below this fraction of the largest are zero
# The mean depth that a sliver may take off a cell, over its height. More could make the energy
# negative, so the rest is left to refinement.
LARGEST_SLIVER = {2: 0.08, 3: 0.02}

# The rest are fitted to problems with known solutions.
# Passes of averaging for each cell within ι. Fewer leave θ rough, and more cost time and detail.
PASSES, MOST_PASSES = 8, 400
# In the square of the estimate: the unresolved layers, the energy of the jumps, and the change of
# the pressure when it is smoothed half as far. They bring the estimate near the true error.
LAYERS, JUMPS, SMOOTHING = 1.5, 0.5, 2.0
# The distance of the facets from the true surface, where they are free and where they are held.
SHAPE = (0.1, 1.0)
STIFF_RUBBER = 8  # the relative error of rubber's pressure, over the penalty's share of the energy
