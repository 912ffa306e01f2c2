"""The trusted code that decides whether a certificate's claim is true. Nothing outside it can certify a region.

Start with `prover`, which turns candidates into proved certificates, and `builtin`, which picks the proof for each
kind: `ellipsoid`, `boxes` or `funnel`. All three work on the enclosed dynamics of `field`, with `arithmetic` that
bounds its own rounding. `smt` puts the same claims to dReal, and `plan` and `pieces` share a proof among workers.
"""
