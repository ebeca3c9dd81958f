"""Random numbers that are addressed, not consumed: Philox, and scrambled Sobol points."""
