"""The numbers in the lifted scheme's energy that no formula gives."""

# γ in the penalty γμι²/h³, by dimension. Any positive value is stable, and these were the most
# accurate on the examples.
GAMMA = {2: 30, 3: 100}
NO_LENGTH = 1e-60  # a smaller ℓ/H makes no spring, and its compliance might overflow
NO_STIFFNESS = 1e-40  # a spring this much softer than its cell is not stiffened by λ
ROUND_OFF = 1e-13  # eigenvalues below this fraction of the largest are zero
ALIKE = 0.3  # moduli this near to those of one length need none of the other laws' extra work
# The mean depth that a sliver may take off a cell, over its height. More could make the energy
# negative, so the rest is left to refinement.
LARGEST_SLIVER = {2: 0.08, 3: 0.02}
