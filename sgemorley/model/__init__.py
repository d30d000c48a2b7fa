"""Conditions, loads and regions on a mesh: what the user asked for, with no scheme in it."""
