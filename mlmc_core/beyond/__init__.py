"""What came after the paper: all of the default scheme. `plan` puts the parts together."""
