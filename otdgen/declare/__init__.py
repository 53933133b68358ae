"""From a user's file or sympy expressions to a checked System. Importing this package does not import sympy."""
