"""The proof of an ellipsoid around the equilibrium, by one matrix inequality. It takes any number of states."""
