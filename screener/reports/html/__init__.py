"""The morning report: one HTML page."""
