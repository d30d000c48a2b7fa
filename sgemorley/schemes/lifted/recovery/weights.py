"""The fitted numbers of the recovery. They come from problems with known solutions."""

# Passes of averaging for each cell within ι. Fewer leave θ rough, and more cost time and detail.
PASSES, MOST_PASSES = 8, 400
# In the square of the estimate: the unresolved layers, the energy of the jumps, and the change of
# the pressure when it is smoothed half as far. They bring the estimate near the true error.
LAYERS, JUMPS, SMOOTHING = 1.5, 0.5, 2.0
# The distance of the facets from the true surface, where they are free and where they are held.
SHAPE = (0.1, 1.0)
STIFF_RUBBER = 8  # the relative error of rubber's pressure, over the penalty's share of the energy
