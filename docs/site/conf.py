"""The settings of the site, whose source folder is the top of the repository."""

import re
import shutil
from importlib.metadata import version as version_of
from pathlib import Path

from sphinx.application import Sphinx

from cloudroute_teaching.lab.page import lab_page

CONTENTS = {
    "Start here": "docs/tutorial docs/glossary docs/model",
    "Learn and teach": "docs/teaching docs/course docs/site/lab teaching/lessons/*",
    "Benchmark": "docs/unseen docs/learners docs/tasks docs/generalist docs/tracks docs/scorecard",
    "Agents": "docs/training docs/your-agent docs/diagnosis docs/stale",
    "Your system": "docs/scenarios docs/replicas docs/fleets docs/workloads docs/logs docs/export",
    "Measurements": "docs/results docs/study docs/performance",
    "Look up": "docs/reference docs/site/api docs/limits CHANGELOG CONTRIBUTING docs/architecture",
}

project = "CloudRoute"
release = version_of("cloudroute-env")
root_doc = "README"
include_patterns = ["*.md", "docs/**", "teaching/lessons/*.ipynb"]
exclude_patterns = [".*", "build", "teaching/node_modules"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The lessons hold their output, and the tests check it.
nb_code_prompt_show = "Show the solution"
nb_code_prompt_hide = "Hide the solution"

smartquotes = False  # Quotes in docstrings are often code.
default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "CloudRoute"
html_show_copyright = False
html_show_search_summary = False  # A browser does not let a local file fetch the other pages.
html_css_files = ["site.css"]
html_static_path = ["site.css", "../../teaching/node_modules/mathjax/es5/tex-svg.js"]
mathjax_path = "tex-svg.js"  # A copy of our own, so that the site needs no network.


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """The navigation is added here, so that the README stays plain Markdown."""
    for caption, pages in CONTENTS.items() if name == root_doc else ():
        lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages.split()]
        source[0] += "\n".join(["", *lines, "```", ""])


def _link_pages(app: Sphinx, *arguments: list[str]) -> None:
    """A docstring's mention of a page of the manual becomes a link."""
    lines = arguments[-1]
    lines[:] = [re.sub(r"docs/([\w-]+)\.md", r":doc:`/docs/\1`", line) for line in lines]


def _finish(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "docs/site/lab.html").write_text(lab_page(), encoding="utf-8")
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("autodoc-process-docstring", _link_pages)
    app.connect("build-finished", _finish)
