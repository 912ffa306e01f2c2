"""The trusted checkers. Nothing outside this package can certify a region."""
