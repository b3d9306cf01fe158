"""The terms of an equation that depend on t or u, and their derivatives."""
