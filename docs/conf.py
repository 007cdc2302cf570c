"""How Sphinx builds the manual as a site: `make docs`."""

import re
import sys

from docutils import nodes
from latex2mathml.converter import convert

import hydrojax

project = "hydrojax"
author = "The hydrojax developers"
copyright = author
release = hydrojax.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "hydrojax"
html_math_renderer = "mathml"
smartquotes = False  # It would turn the two hyphens of a flag into a dash.

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"  # Docstrings mark code with single backticks.
autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_typehints = "none"  # Each argument's entry gives its kind, unit and shape in words.
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

ATTRIBUTES = re.compile(r"^( *)Attributes:\n((?:\1 +.*\n?)+)", re.M)


def attribute_entries(cls):
    """The lines of each entry under "Attributes:" in the class's own docstring, by the attribute's name."""
    entries = {}
    if section := ATTRIBUTES.search(cls.__doc__ or ""):
        for line in section[2].splitlines():
            line = line.removeprefix(section[1])
            if start := re.match(r" {4}(\w+):", line):
                name = start[1]
            entries.setdefault(name, []).append(line)
    return entries


def add_inherited_attributes(app, what, name, cls, options, lines):
    """A class takes many of its options from base classes, which have no page. So list those with its own."""
    if what != "class":
        return
    own = attribute_entries(cls)
    inherited = {}
    for base in reversed(cls.__mro__[1:]):
        inherited |= attribute_entries(base)
    added = [line for attribute, entry in inherited.items() if attribute not in own for line in entry]
    if added and own:
        end = lines.index("Attributes:") + 1 + sum(map(len, own.values()))
        lines[end:end] = added
    elif added:
        lines += ["", "Attributes:", *added, ""]


def hide_private_arguments(app, what, name, value, options, signature, returned):
    """A dataclass's constructor takes its private fields too."""
    return signature and re.sub(r", _\w+(=[^,()]*(\([^()]*\))?)?", "", signature), returned


def write_mathml(translator, node):
    """Browsers show MathML by themselves, so the equations need no script from the network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    # These two are public under other names than those of their files.
    sys.modules |= {"hydrojax.pet": hydrojax.pet, "hydrojax.signatures": hydrojax.signatures}
    app.connect("autodoc-process-docstring", add_inherited_attributes, priority=100)
    app.connect("autodoc-process-signature", hide_private_arguments)
