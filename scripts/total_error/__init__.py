"""Checks of the total error: its truthfulness, and its cost. See docs/total-error.md."""
