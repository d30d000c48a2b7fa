"""Stage 1: all that touches a disk. Plain arrays come from the readers."""
