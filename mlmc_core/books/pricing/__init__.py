"""The parts of a book's model. Nothing here knows of files.

`market` makes the scenarios, `lottery` picks the position that a sample takes, and `europeans` and
`asians` value the two families of options, with a `normal` distribution that compiles.
"""
