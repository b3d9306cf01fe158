"""Commands, case files and expressions."""
