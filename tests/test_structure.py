"""The rules of docs/architecture.md: layers, no cycles, and underscore names that stay within their package."""

import ast
import graphlib
import re
from collections import defaultdict

from tests.conftest import ROOT

# These start with an underscore, but belong to the public interfaces of NamedTuple and of os.
STANDARD_NAMES = {"_replace", "_asdict", "_make", "_fields", "_exit"}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_name(path): ast.parse(path.read_text()) for path in sorted(ROOT.glob("hydrojax/**/*.py"))}


def package_of(module):
    """The layer of a module: `criteria` for hydrojax.criteria.base, and `problem` for hydrojax.problem."""
    return [*module.split("."), ""][1]


def imported_names(tree):
    """Each (module, name) that is imported from hydrojax, inside functions and for type checking too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "hydrojax":
            yield from ((node.module, alias.name) for alias in node.names)


def imported_modules(tree):
    return {f"{module}.{name}" if f"{module}.{name}" in MODULES else module for module, name in imported_names(tree)}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in STANDARD_NAMES


def is_self(node):
    return isinstance(node, ast.Name) and node.id in ("self", "cls")


def members_defined(tree):
    """The names that the classes of a module define in their bodies, or assign to `self`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_self(node.value) and isinstance(node.ctx, ast.Store):
            yield node.attr
        for statement in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(statement, ast.FunctionDef):
                yield statement.name
            elif isinstance(statement, ast.AnnAssign):
                yield statement.target.id
            elif isinstance(statement, ast.Assign):
                yield from (target.id for target in statement.targets if isinstance(target, ast.Name))


def private_members_used(tree):
    """Each private name that is reached as `thing._name`, or passed as `_name=`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            yield node.attr
        elif isinstance(node, ast.keyword) and is_private(node.arg or ""):
            yield node.arg


def test_imports_run_down_the_layers():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.M)
    depth = {name: number for number, row in enumerate(rows) for name in re.findall(r"`(\w+)`", row)}
    upward = [
        f"{module} imports {other}"
        for module, tree in MODULES.items()
        for other in imported_modules(tree)
        if depth.get(package_of(other), len(rows)) < depth.get(package_of(module), -1)
    ]
    assert depth["cli"] < depth["engine"]
    assert upward == []


def test_no_modules_import_each_other():
    imports = {module: imported_modules(tree) for module, tree in MODULES.items()}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # It raises an error that names any cycle.
    assert order.index("hydrojax.objective") < order.index("hydrojax.problem")


def test_no_module_imports_a_private_name():
    imported = [
        f"{module} imports {source}.{name}"
        for module, tree in MODULES.items()
        for source, name in imported_names(tree)
        if is_private(name)
    ]
    assert imported == []


def test_no_package_uses_the_private_members_of_another():
    defined = defaultdict(set)
    for module, tree in MODULES.items():
        defined[package_of(module)].update(members_defined(tree))
    foreign = [
        f"{module} uses {name}"
        for module, tree in MODULES.items()
        for name in private_members_used(tree)
        if name not in defined[package_of(module)]
    ]
    assert foreign == []


def test_one_name_stands_for_one_class():
    homes = defaultdict(list)
    for module, tree in MODULES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
