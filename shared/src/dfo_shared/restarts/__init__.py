"""What the global defaults share: where to start again, and how the restarts take turns."""
