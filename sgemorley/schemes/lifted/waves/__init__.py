"""Bloch waves in a periodic cell: the lifted scheme with a phase across the seam."""
