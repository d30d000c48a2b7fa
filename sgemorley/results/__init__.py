"""From plain fields to what users read."""
