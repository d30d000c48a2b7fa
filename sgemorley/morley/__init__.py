"""The Morley element and its distributed space."""
