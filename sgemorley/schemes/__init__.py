"""The discretizations. Nothing outside asks which one it has."""
