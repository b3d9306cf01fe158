"""Methods, step controllers and the time loop."""
