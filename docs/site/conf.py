"""Sphinx's settings. The README is the front page, and its table gives the order of the others."""

import re

project, author = "pymc_gpdesign", "the pymc_gpdesign developers"
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
html_theme, html_title = "sphinx_book_theme", project
html_show_copyright = False
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` stores their outputs
numpydoc_show_class_members = False
autodoc_typehints = "none"
default_role = "code"

DOCSTRINGS = """
## Every argument

```{eval-rst}
.. automodule:: pymc_gpdesign
   :members:
   :exclude-members: survival

.. automodule:: pymc_gpdesign.survival
   :members:
```
"""


def add_what_only_the_site_has(app, name, source):
    if name == "index":
        pages = re.findall(r"^\| \[.*?\]\((docs/[\w-]+)\.md\)", source[0], re.M)
        entries = "\n".join([*pages, "examples/*"])
        source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n\n{entries}\n```\n"
    elif name == "docs/api":
        source[0] += DOCSTRINGS


def setup(app):
    app.connect("source-read", add_what_only_the_site_has)
