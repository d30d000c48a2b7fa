"""The energy of `terms` again, in one compiled pass. It adds speed, and no formula of its own."""
