"""Results, checkpoints and plots."""
