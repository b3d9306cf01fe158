"""Seeded problems of the kinds that can deceive an error estimate, each with its own reference."""
