"""Distributed matrices, operators and KSP tools, with no finite element in them."""
