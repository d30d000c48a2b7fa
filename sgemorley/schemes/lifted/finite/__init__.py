"""The terms at finite strain. Each gives its forces, and its tangent as further terms."""
