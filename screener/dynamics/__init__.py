"""The droop model of an island: equilibrium, simulation and limits."""
