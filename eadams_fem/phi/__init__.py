"""Products of φ-functions with vectors."""
