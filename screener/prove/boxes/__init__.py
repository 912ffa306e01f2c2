"""The proof of a Lyapunov network's level set, by branch and bound over boxes of states."""
