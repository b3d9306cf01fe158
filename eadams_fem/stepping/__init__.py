"""What engines share: their protocol, tolerances, passes and results."""
