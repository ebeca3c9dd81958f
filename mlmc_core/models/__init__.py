"""Models: data and plain functions, which know nothing of how they are sampled."""
