"""Sphinx settings. Build with `sphinx-build -W doc doc/_build`."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx_gallery.sorting import ExplicitOrder

import sklearn_gpcv

project = "sklearn-gpcv"
copyright = "2026, the sklearn-gpcv developers"
release = sklearn_gpcv.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
default_role = "literal"
html_theme = "furo"
html_title = project
html_math_renderer = "mathml"

autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": ExplicitOrder(
        [
            "plot_first_fit.py",
            "plot_data_frame.py",
            "plot_forecast.py",
            "plot_forecast_cities.py",
            "*",
            "plot_figure_1.py",
        ]
    ),
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}


def _write_mathml(translator, node):
    markup = tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block))
    # Without padding, a tall formula overflows its box and gets a scroll bar.
    padded = 'display="block" style="padding: 0.5em 0"'
    translator.body.append(markup.replace('display="block"', padded))
    raise nodes.SkipNode


def setup(app):
    """Write formulas as MathML, which browsers draw with no script and no network."""
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
