"""Sphinx settings for `make docs`. The source is the whole clone, so links work as they are."""

import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import mlmc_core

project, release = "mlmc_core", mlmc_core.__version__
root_doc = "docs/site/index"
include_patterns = ["README.md", "docs/**", "notebooks/**.ipynb", "figures/**.md"]
exclude_patterns = [".*", "**/.*", "docs/site/_build", "figures/smoke"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
    "sphinxcontrib.bibtex",
]

nb_execution_mode = "off"
# A widget needs a kernel, so show the explorer's still picture.
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"

html_theme = "furo"
html_title = f"{project} {release}"
html_extra_path = ["extra"]
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False


def adapt_links(app: Sphinx, name: str, source: list[str]) -> None:
    """Point links to the method's files at the page that shows them. A folder has no page."""
    page = Path(app.env.doc2path(name))

    def adapt(link: re.Match[str]) -> str:
        target = (page.parent / link[2]).resolve()
        if target.parent == app.srcdir / "mlmc_core" / "method":
            return f"[{link[1]}](#source-{target.stem})"
        return link[1] if target.is_dir() else link[0]

    if page.suffix == ".md":
        source[0] = re.sub(r"\[([^][]+)\]\(([\w./-]+)\)", adapt, source[0])


def escape_bars(_app: Sphinx, *described: Any) -> None:
    """Read |x| in a docstring as an absolute value, where reStructuredText sees a substitution."""
    lines = described[-1]
    lines[:] = [line if ">>>" in line else line.replace("|", r"\|") for line in lines]


def setup(app: Sphinx) -> None:
    """Register the hooks."""
    app.connect("autodoc-process-docstring", escape_bars)
    app.connect("source-read", adapt_links)
