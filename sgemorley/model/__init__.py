"""Stage 3: materials, conditions and forms."""
