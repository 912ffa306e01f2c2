"""Untrusted search for certificates. Whatever it proposes goes to the prover."""
