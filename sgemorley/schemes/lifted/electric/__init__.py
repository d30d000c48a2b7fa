"""The term of the electric field, whose potential follows from the displacement."""
