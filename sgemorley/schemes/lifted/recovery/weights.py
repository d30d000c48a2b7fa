"""The fitted numbers of the recovery. They come from problems with known solutions."""

# Passes of averaging for each cell within ι. Fewer leave θ rough, and more cost time and detail.
PASSES, MOST_PASSES = 8, 400
# In the square of the estimate: the unresolved layers, the energy of the jumps, and the change of
# the pressure when it is smoothed half as far. They bring the estimate near the true error.
LAYERS, JUMPS, SMOOTHING = 1.5, 0.5, 2.0
