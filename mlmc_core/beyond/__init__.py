"""What came after the paper: the default scheme, and its search for a quantile."""
