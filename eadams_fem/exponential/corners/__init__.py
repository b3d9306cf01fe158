"""An engine for linear problems with dense data, whose steps cross many corners exactly."""
