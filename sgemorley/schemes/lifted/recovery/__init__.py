"""From a solved vector to strains, stresses, forces and their errors."""
