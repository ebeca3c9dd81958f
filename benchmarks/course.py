"""Time each notebook of the course, and the explorer's redraw.

Usage: python benchmarks/course.py [explorer]   (with the word, the redraw alone)

A notebook's time includes starting its kernel and compiling. A redraw is timed in the kernel, from
a slider's change to the finished picture, on settings that have not been simulated before.
"""

import os
import statistics
import sys
import time
from pathlib import Path

import nbformat
import numpy as np
from nbclient import NotebookClient

from mlmc_core._course import explorer_simulation as simulation
from mlmc_core._course import planning
from mlmc_core._course.explorer_view import Explorer
from mlmc_core._files import notebooks_folder
from mlmc_core.studies._notebooks import ThisEnvironment

COURSE = notebooks_folder() / "course"
MOVES = 60
#: In seconds, on 2 cores.
NOTEBOOK_LIMIT, REDRAW_LIMIT = 60, 1


def notebook_seconds(path: Path) -> float:
    client = NotebookClient(
        nbformat.read(path, as_version=4),
        kernel_manager_class=ThisEnvironment,
        resources={"metadata": {"path": path.parent}},
    )
    started = time.perf_counter()
    client.execute()
    return time.perf_counter() - started


def redraw_seconds() -> list[float]:
    """Move the sliders in turn, each to a random other stop."""
    sliders = list(Explorer().sliders.values())
    rng, seconds = np.random.default_rng(1), []
    for move in range(MOVES):
        slider = sliders[move % len(sliders)]
        simulation.adaptive_levels.cache_clear()
        planning.fixed_levels.cache_clear()
        planning.adaptive_levels.cache_clear()
        stops = len(slider.options)
        started = time.perf_counter()
        slider.index = (slider.index + int(rng.integers(1, stops))) % stops
        seconds.append(time.perf_counter() - started)
    return seconds


if __name__ == "__main__":
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f} at the start\n")
    paths = [COURSE.parent / "start_here.ipynb", *sorted(COURSE.glob("*.ipynb"))]
    paths = [] if sys.argv[1:] == ["explorer"] else paths
    rows = [(f"`{path.name}`", notebook_seconds(path), NOTEBOOK_LIMIT) for path in paths]
    redraws = redraw_seconds()
    rows.append((f"explorer redraw, median of {MOVES}", statistics.median(redraws), REDRAW_LIMIT))
    rows.append(("explorer redraw, slowest", max(redraws), REDRAW_LIMIT))
    print("| what | seconds | limit |\n| --- | --- | --- |")
    for what, seconds, limit in rows:
        print(f"| {what} | {seconds:.2f} | {limit} |")
    sys.exit(any(seconds > limit for _, seconds, limit in rows))
