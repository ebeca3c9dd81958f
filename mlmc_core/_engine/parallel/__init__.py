"""Chunks of scenarios, their samplers, and the threads or the Dask cluster that run them."""
