"""The one trust-region engine."""
