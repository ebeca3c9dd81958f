"""Chunks of scenarios, and the threads or the Dask cluster that run them."""
