"""From a user's files to checked positions, underlyings and correlations.

`files` and `workbooks` find a table (`sheets`), whose `columns` go by the tables of `names` and
whose `cells` and `dates` are read as people write them. `positions` leaves out the `asides`, such
as totals, and reads the rest as `symbols`, `contracts` and `quantities`. `underlyings` (with
`implied` volatilities), `correlation` and `rate` add the market. The other columns are judged on
the `evidence` of their cells, and `reconcile` holds the result against the file's own values.
`independence` doubts underlyings that look like one. All of them leave `remarks`.
"""
