"""From a checked System to the source of a Cython module. Importing this package does not import sympy."""
