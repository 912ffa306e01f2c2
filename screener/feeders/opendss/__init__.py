"""OpenDSS models, through opendssdirect.py."""
