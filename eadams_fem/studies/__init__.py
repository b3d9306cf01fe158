"""Refinement studies and the paper's examples."""
