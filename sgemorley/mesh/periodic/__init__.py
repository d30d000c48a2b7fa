"""A mesh whose opposite faces are glued together, so that it stands for an endless body."""
