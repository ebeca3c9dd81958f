"""The estimators: from a tolerance to an answer with its error."""
