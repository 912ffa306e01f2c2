"""The proof of a small ellipsoid far from the equilibrium, by enclosing its flow step by step."""
