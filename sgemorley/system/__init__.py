"""Stage 4: the linear system."""
