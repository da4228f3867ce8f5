import re

from nbplasso import __version__ as release  # noqa: F401

project = html_title = "nbplasso"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]

myst_enable_extensions = ["amsmath", "attrs_block", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
nb_execution_mode = "off"  # the pages show stored outputs; the tests run the notebooks
nb_merge_streams = True
nb_render_markdown_format = "myst"  # plain CommonMark has no tables

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    # Methods inherited from these classes are left to their own documentation.
    "inherited-members": (
        "BaseEstimator,RegressorMixin,ClassifierMixin,_MetadataRequester,tuple"
    ),
}
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "literal"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["nbplasso.css"]
html_show_copyright = False
html_copy_source = False


def skip_generated_members(app, what, name, obj, skip, options):
    """scikit-learn's set_*_request methods and a named tuple's fields say nothing."""
    is_field = (obj.__doc__ or "").startswith("Alias for field number")
    return True if is_field or re.fullmatch(r"set_\w+_request", name) else None


def escape_fitted_names(app, what, name, obj, options, lines):
    """In a type such as ``shape (n_features_in_,)``, the underscore is not a link."""
    for i, line in enumerate(lines):
        if line.startswith((":vartype", ":type")):
            lines[i] = re.sub(r"(?<=[a-z])_(?=[,)])", r"\\_", line)


def setup(app):
    app.connect("autodoc-process-docstring", escape_fitted_names, priority=600)
    app.connect("autodoc-skip-member", skip_generated_members)
