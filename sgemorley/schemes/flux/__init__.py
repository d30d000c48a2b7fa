"""The paper's three schemes and "consistent", which mend the jumps with facet terms."""
