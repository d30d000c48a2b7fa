"""Stage 6: the solution, and files and pictures of it."""
