"""The manual as a site: sphinx-build -W docs build/site"""

import importlib.metadata
import re
from pathlib import Path

project, release = "lexmab-gym", importlib.metadata.version("lexmab-gym")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
smartquotes = False  # It would turn the -- of an option into a dash.

default_role = "literal"
add_module_names = False
autoclass_content, autodoc_member_order, autodoc_typehints = "both", "bysource", "none"
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_mock_imports = ["stable_baselines3"]
napoleon_use_ivar = True

_ARCHITECTURE = Path(__file__).with_name("architecture.md").read_text("utf-8")
_DOORS = set(re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\| [^`|].*\|(.*)\|$", _ARCHITECTURE))))


def _skip_doors(app, what, name, member, skip, options):
    """A door has no underscore, but is not public."""
    return skip or (what != "module" and name in _DOORS)


def setup(app):
    app.connect("autodoc-skip-member", _skip_doors)
