"""Sphinx renders the Markdown pages, the docstrings and the examples."""

from docutils import nodes
from latex2mathml.converter import convert

import pbcobs

project, release, copyright = "pbcobs", pbcobs.__version__, "2026–2027, the pbcobs developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_templates"]
templates_path = ["_templates"]
html_theme, html_title, html_math_renderer = "furo", f"pbcobs {release}", "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, with units
napoleon_custom_sections = [("Attributes", "params_style")]
autosummary_filename_map = {"pbcobs.fit": "fit-function", "pbcobs.topology": "topology-function"}

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 60,
    "capture_repr": (),
    "within_subsection_order": "FileNameSortKey",
}


def _inline(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _block(translator, node):
    translator.body.append(f"<p>{convert(node.astext(), display='block')}</p>")
    raise nodes.SkipNode


def setup(app):
    """Equations become MathML, which a browser typesets without a script or a network."""
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
