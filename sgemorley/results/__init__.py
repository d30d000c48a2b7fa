"""Stage 7: from plain fields to what users read."""
