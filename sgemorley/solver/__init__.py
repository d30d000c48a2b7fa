"""Running and checking a KSP or an eigensolver. It knows operators, not schemes."""
