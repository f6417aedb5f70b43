"""How Sphinx builds these pages into a site: `make manual`."""

project = "vmdg"
extensions = ["myst_parser"]
html_theme = "furo"
html_title = "vmdg"
html_show_copyright = False
highlight_language = "text"
myst_heading_anchors = 3
