"""The electrical network: topology, reduction, power flow and contingencies."""
