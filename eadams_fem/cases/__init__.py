"""Case files, with their expressions, tables and manufactured solutions."""
