"""What the proofs need for microgrids with current limits: one solution of the network, and bounds on the currents."""
