"""Terms of the energy that are written in UFL: a user's own, and those that come as conditions."""
