"""The problems of docs/verification.md, each solved and set beside its reference."""
