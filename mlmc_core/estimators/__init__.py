"""The public functions: their arguments, the safeguards around the method, and their results."""
