"""Mesh files in, plain arrays out. This runs in a child process, without DOLFINx or MPI."""
