"""Stage 5: the discretizations. No other stage asks which one it has."""
