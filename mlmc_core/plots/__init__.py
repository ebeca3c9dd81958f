"""Plotting. Imported only when something is drawn, as Matplotlib is slow to load."""
