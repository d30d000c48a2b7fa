"""The formulas: the lifted strains, and each term of the energy."""
