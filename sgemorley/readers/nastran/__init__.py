"""Nastran's bulk data."""
