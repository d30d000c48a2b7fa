"""Stage 6: running and checking a KSP. It knows operators, not schemes."""
