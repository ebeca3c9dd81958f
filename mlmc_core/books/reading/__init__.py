"""From a user's files to checked positions, underlyings and correlations.

`files` and `workbooks` find a table (`sheets`), whose `columns` go by the tables of `names` and
whose `cells` and `dates` are read as people write them. `positions`, `underlyings` (with `implied`
volatilities) and `correlation` check what it holds, and leave `remarks`.
"""
