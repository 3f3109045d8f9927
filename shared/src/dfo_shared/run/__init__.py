"""The driver: the box, evaluation, the budget, the journal and the result."""
