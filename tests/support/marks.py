"""Marks for single cases."""

import pytest


def slow(*values):
    """A case of a long convergence study, which only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)
