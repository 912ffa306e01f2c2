"""Unfinished runs: each result is made durable as it arrives, until the table is published."""
