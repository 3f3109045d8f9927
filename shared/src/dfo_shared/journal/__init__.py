"""The journal: its file and its formats."""
