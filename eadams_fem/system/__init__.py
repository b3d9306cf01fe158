"""What an engine knows of a problem."""
