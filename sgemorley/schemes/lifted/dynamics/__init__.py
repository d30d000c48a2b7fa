"""The equations of motion: the same terms, with a mass, damping, and data that vary in time."""
