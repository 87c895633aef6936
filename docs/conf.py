"""How Sphinx builds the manual."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import relcore

project, release = "relcore", relcore.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["examples"]
default_role = "literal"
highlight_language = "text"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_rtype = False

html_theme = "furo"
html_title = "relcore"
html_show_copyright = False
html_math_renderer = "mathml"


def _write_math(writer: Any, node: nodes.Element) -> None:
    """As MathML, so that a page needs no script and no network to show it."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    markup = convert(node.astext(), display=display)
    writer.body.append(f"<p>{markup}</p>" if display == "block" else markup)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
