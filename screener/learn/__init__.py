"""The search for candidate certificates: Lyapunov functions whose regions the prover is likely to accept.

Nothing here is trusted, and nothing here calls the prover. `screener.screening` asks this package for a candidate,
passes it to the prover, and hands back any counterexamples. A mistake here can make a region small, but never wrong.
"""
