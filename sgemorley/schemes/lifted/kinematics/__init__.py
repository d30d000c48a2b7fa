"""From the nodes to the lifted strains, the jumps and the kinks. No energy enters here."""
