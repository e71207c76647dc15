"""Sphinx configuration."""

import doctest

import matplotlib

import dfdiag

matplotlib.use("Agg")

project = "dfdiag"
author = "the dfdiag developers"
copyright = "2026, the dfdiag developers"
release = dfdiag.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
]
exclude_patterns = ["_build"]
default_role = "literal"
html_theme_options = {"page_width": "1200px", "body_max_width": "none"}

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
doctest_default_flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
# Result tables name the test "largest |t|", which reStructuredText reads as a substitution.
rst_epilog = r".. |t| replace:: \|t\|"
plot_formats = [("png", 90)]
plot_html_show_formats = False
