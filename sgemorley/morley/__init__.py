"""Stage 3: the Morley element and its distributed space."""
