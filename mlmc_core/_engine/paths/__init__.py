"""The paths of a `PathModel`.

- `functions` checks and traces its step and its loss, as `compiler` does any model's functions.
- `dates` finds the times at which a step does something sudden, and `grid` puts steps between them.
- `routes` says what is done along one path: a Brownian bridge, and fine and coarse steps on it.
- `machines` does that on arrays, or records it as a tape for a compiled kernel to play.
- `stepped` and `ladder` are what the rest of the package sees.
"""
