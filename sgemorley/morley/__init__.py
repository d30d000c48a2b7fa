"""Stage 2: the Morley element and its distributed space."""
