"""Sphinx's settings for the manual. `make docs` builds it into ``build/html``."""

import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

project = "anisotropy_toolbox"
release = installed_version(project)

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# A name in single backticks is a link where the manual describes it, and plain code elsewhere.
default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
templates_path = ["_templates"]
exclude_patterns = ["_templates"]

# The examples save their pictures beside themselves, so the gallery runs copies of them.
root = Path(__file__).resolve().parents[1]
shutil.rmtree(root / "build" / "examples", ignore_errors=True)
shutil.copytree(root / "examples", root / "build" / "examples")
sphinx_gallery_conf = {
    "examples_dirs": "../build/examples",
    "gallery_dirs": "gallery",
    "filename_pattern": ".",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "within_subsection_order": "FileNameSortKey",
}

html_theme = "furo"
html_title = project
html_show_copyright = False
