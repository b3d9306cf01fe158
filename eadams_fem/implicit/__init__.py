"""The implicit engine: BDF, Newton's method, and the error from the integrated defect."""
