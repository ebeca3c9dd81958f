"""The choice of a `PathModel`'s time steps, for any scheme.

- `survey` samples the loss on a ladder of step counts, in the scenarios that decide the answer.
- `effect` turns that into corrections: how the answer moves on each halving of the step.
- `remainder` measures how fast they fall, and bounds the sum of those still to come.
- `choice` refines the steps until that bias fits the tolerance.
"""
