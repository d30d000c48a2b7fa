"""Stage 4: what the user asked for, with no scheme in it."""
