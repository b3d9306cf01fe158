"""Pictures of fields and of tables. Matplotlib is imported only when one is drawn."""
