"""The exponential Adams engine: its methods, its companion and bound, the paper's estimators."""
