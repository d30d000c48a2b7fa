"""The preconditioners. They decide how fast a solve is, and never its answer."""
