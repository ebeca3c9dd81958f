"""A book of options as a nested simulation (the paper's closing section).

Reading: `files` and `workbooks` find a table (`sheets`), whose `columns` go by the tables of
`names` and whose `cells` and `times` are read as people write them. `positions`, `underlyings`
(with `implied` volatilities) and `correlation` check what it holds, and leave `remarks`.

The model: `book` makes it out of `market` (the scenarios), `lottery` (which position a sample
takes) and the two families of options, `europeans` and `asians`. `risk` estimates.
"""
