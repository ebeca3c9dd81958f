"""One level of the estimator: how many inner samples a scenario gets, and what is made of them."""
