"""The term of a large λ, which has unknowns of its own."""
