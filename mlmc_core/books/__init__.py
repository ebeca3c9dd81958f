"""A book of options as a nested simulation (the paper's closing section).

`sheets` and `cells` read files as people save them; `positions` and `correlation` check what
they hold. `book` makes the model out of `market` (the scenarios), `lottery` (which position a
sample takes) and the two families of options, `europeans` and `asians`. `risk` estimates.
"""
