"""The terms of the energy, one in each file."""
