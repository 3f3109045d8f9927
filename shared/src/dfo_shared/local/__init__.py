"""Local search: the polish, and multistart on a surrogate."""
