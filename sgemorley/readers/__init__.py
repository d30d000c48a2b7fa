"""From mesh files to plain arrays. The readers run in a child process, without DOLFINx or MPI."""
