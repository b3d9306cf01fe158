"""Steady states: Newton's method, steps in pseudo-time, and the test of stability."""
