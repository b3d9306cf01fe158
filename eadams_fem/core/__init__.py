"""Errors, argument checks, text files and the communicator."""
