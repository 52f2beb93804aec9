"""Sphinx's settings for `make docs`. The site and its search work from the disk, with no network."""

project = "Wattmesh"
extensions = ["myst_parser"]
myst_heading_anchors = 4
html_theme = "furo"
html_title = "Wattmesh"
html_show_copyright = False
html_copy_source = False
# Pygments has no lexer for CSV, and says so in a warning, which would fail the build.
suppress_warnings = ["misc.highlighting_failure"]
