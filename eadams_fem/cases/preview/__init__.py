"""What a case describes, found without solving it. ``eadams check`` shows it."""
