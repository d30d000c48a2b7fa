"""The lifted scheme: the jumps of a Morley field count as strain, and that strain has energy."""
