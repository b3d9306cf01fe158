"""report.html: one file that holds a run's figures and pictures, and fetches nothing."""
