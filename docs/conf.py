"""Sphinx settings. The build needs no network, so there is no intersphinx."""

from astropy_vlapb import __version__

project = "astropy-vlapb"
author = "The astropy-vlapb developers"
copyright = f"2026, {author}"
release = __version__

extensions = ["sphinx.ext.autodoc", "numpydoc", "matplotlib.sphinxext.plot_directive"]
exclude_patterns = ["_build"]
default_role = "py:obj"

html_theme = "bootstrap-astropy"
html_theme_options = {"logotext1": "astropy", "logotext2": "-vlapb", "logotext3": ":docs"}

html_sidebars = {"**": ["localtoc.html"]}
html_static_path = ["_static"]
html_css_files = ["narrow.css"]
# The theme's sidebar lists a page's sections. With each name too, the reference's would overflow.
toc_object_entries = False

autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_validation_checks = {"GL06", "GL07", "PR01", "PR02", "PR10"}
# Their parameters are the documented attributes.
numpydoc_validation_exclude = {
    r"\.(BeamFit|MosaicResult|Observation|OverlapFit|TaylorResult|TaylorMosaicResult)$",
    r"Error$",
    r"Warning$",
}

plot_include_source = True
plot_formats = ["png"]
plot_html_show_formats = plot_html_show_source_link = False
