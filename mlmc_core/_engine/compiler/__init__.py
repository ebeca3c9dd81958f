"""Turn plain NumPy code into a list of operations that any back end can compile.

Calling a function on `Symbol` objects in place of numbers records what it does. Python runs
the helpers, closures and loops; only the arithmetic is left. `symbols` does the recording,
`rules` says what each NumPy function means, and `program` flattens the record.
"""
