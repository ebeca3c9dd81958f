"""Run the cells of a figure's notebook in this process, as a reader might have changed them."""

import re

import nbformat

from mlmc_core.studies._figures import figure_name, notebook_path


def cells_of(figure):
    return nbformat.read(notebook_path(figure_name(figure)), 4).cells


def run_cells(figure, add=None, names=None, **parameters):
    """`add` maps a name to code for the end of the first cell that sets it."""
    names, add = dict(names or {}), dict(add or {})
    for cell in cells_of(figure):
        if cell.cell_type == "code":
            exec(cell.source, names)
            if "parameters" in cell.metadata.get("tags", []):
                names |= parameters
            for name in [name for name in add if re.search(rf"^{name} = ", cell.source, re.M)]:
                exec(add.pop(name), names)
    assert not add
    return names


def run_on(model, figure, **parameters):
    """Run the smoke profile with another model in the model's cell."""
    parameters = {"profile": "smoke", "r": [1.5], "workers": 1, **parameters}
    return run_cells(figure, {"model": "model = mine"}, {"mine": model}, **parameters)
