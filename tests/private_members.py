"""Lists where one room of the package uses a private member of another. `make lint` runs it."""

import ast
import collections
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "qfmct_jax"


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def defined(tree):
    """The private names that a file gives to functions, classes, fields and attributes."""
    for node in ast.walk(tree):
        if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            yield node.name
        elif isinstance(node, (ast.Name, ast.Attribute)) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr


def used(tree):
    """Each name that it imports, reads off an object, or sets as a field, with its line."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            yield node.attr, node.lineno
        elif isinstance(node, ast.ImportFrom):
            yield from ((alias.name, node.lineno) for alias in node.names)
        elif isinstance(node, ast.keyword) and node.arg:
            yield node.arg, node.lineno


def trespasses(package=PACKAGE):
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in package.rglob("*.py")}
    owners = collections.defaultdict(set)
    for path, tree in trees.items():
        for name in filter(is_private, defined(tree)):
            owners[name].add(path.relative_to(package).parts[0])
    for path, tree in sorted(trees.items()):
        room = path.relative_to(package).parts[0]
        for name, line in used(tree):
            if name in owners and room not in owners[name]:
                yield f"{path}:{line}: {name} is private to {', '.join(sorted(owners[name]))}"


if __name__ == "__main__":
    sys.exit("\n".join(trespasses()) or None)
