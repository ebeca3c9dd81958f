"""Paths of a `PathModel`: Brownian increments, and fine and coarse time steps that share them."""
