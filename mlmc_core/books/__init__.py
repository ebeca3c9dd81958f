"""A book of options as a nested simulation (the paper's closing section).

`reading` turns a user's files into checked positions, and `pricing` values them. `book` joins the
two in a model, and `risk` estimates its VaR and CVaR. `show` lists the positions as they were read.
"""
