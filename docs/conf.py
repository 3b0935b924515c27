"""Sphinx's settings. `python3 run.py docs` builds the manual into build/docs."""

import re

project = "repackq"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "repackq", False
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_class_signature = "separated"
autodoc_default_options = {
    "members": True,
    "inherited-members": "ValueError,Result",
    "exclude-members": "__init__, __new__",
}
napoleon_use_ivar = True


def escape_mathematics(app, what, name, value, options, lines):
    """Docstrings write |ψ⟩ and `Result`s, which reStructuredText would read as broken markup."""
    for k, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...", ":type")):
            parts = re.split(r"(`[^`]+`)", line)
            parts[::2] = (part.replace("|", r"\|") for part in parts[::2])
            parts[2::2] = (re.sub(r"^\w", r"\\ \g<0>", part) for part in parts[2::2])
            lines[k] = "".join(parts)


def setup(app):
    app.connect("autodoc-process-docstring", escape_mathematics)
