"""Sphinx's settings."""

from importlib import metadata
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

project = html_title = "siqa_nb"
root_doc = "README"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

smartquotes = False  # it would turn the two dashes of a flag into one
nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
suppress_warnings = ["misc.highlighting_failure"]  # such a block is shown without colours

default_role = "literal"
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries = False

# One file of MathJax with its glyphs inside, so that equations need no network.
_MATHJAX = metadata.distribution("sphinx-mathjax-offline").locate_file("sphinx-mathjax-offline/static/mathjax")
mathjax_path = "tex-svg-full.js"

html_theme = "furo"
html_static_path = ["book.css", f"{_MATHJAX}/{mathjax_path}"]
html_css_files = ["book.css"]
html_copy_source = html_show_copyright = html_use_index = False


def _link_to_reports(app: Sphinx, doctree: nodes.document) -> None:
    """A link to a file becomes a download. A report must instead open where it lies, beside its pictures."""
    for link in list(doctree.findall(addnodes.download_reference)):
        if Path(link["reftarget"]).suffix == ".html":
            link.replace_self(nodes.reference("", link.astext(), refuri=link["reftarget"], internal=True))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _link_to_reports, priority=100)
