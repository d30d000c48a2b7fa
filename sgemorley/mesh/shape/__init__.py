"""The true shape: the curved boundaries and interfaces that a mesh's flat facets stand for."""
