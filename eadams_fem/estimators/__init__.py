"""Norms and a posteriori error estimators."""
