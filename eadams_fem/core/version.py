"""The package's version, which result files record."""

__version__ = "0.1.0"
