"""The laws at finite strain, as densities in UFL, and what a model may have beside them."""
