"""The problem in the user's terms: box, constraints, outcomes, results and errors."""
