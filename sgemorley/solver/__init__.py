"""Stage 5: PETSc solvers for the linear system."""
