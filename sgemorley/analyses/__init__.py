"""What users start from. Each analysis knows a scheme only by `schemes.interface`."""
