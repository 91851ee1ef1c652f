"""Prints the public modules of the package in a folder as items in JSON. It imports nothing of the package."""

import ast
import json
import sys
from pathlib import Path

ROOT = Path(sys.argv[1])
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


def tree_of(module):
    path = ROOT.joinpath(*module.split("."))
    return ast.parse((path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text())


def name_of(node):
    if isinstance(node, (*FUNCTIONS, ast.ClassDef)):
        return node.name
    target = node.targets[0] if isinstance(node, ast.Assign) else getattr(node, "target", None)
    return getattr(target, "id", "_")


def definition_of(module, name):
    """The module and the node that define a name, following imports within the package."""
    tree = tree_of(module)
    for node in reversed(tree.body):
        if name_of(node) == name:
            return module, node
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("fleetcall."):
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return definition_of(node.module, alias.name)
    return module, None


def parameters_of(arguments):
    ordered = [each for each in arguments.posonlyargs + arguments.args if each.arg not in ("self", "cls")]
    needed = len(ordered) - len(arguments.defaults)
    items = [{"name": f"{at + 1}. {each.arg}", "required": at < needed} for at, each in enumerate(ordered)]
    for each, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        items.append({"name": f"{each.arg}=", "required": default is None})
    return items + [{"name": stars} for stars, rest in (("*", arguments.vararg), ("**", arguments.kwarg)) if rest]


def parts_of(module, node):
    if isinstance(node, FUNCTIONS):
        return parameters_of(node.args)
    if not isinstance(node, ast.ClassDef):
        return []
    bases = [definition_of(module, base.id) for base in node.bases if isinstance(base, ast.Name)]
    parts = {part["name"]: part for base in bases for part in parts_of(*base)}
    for member in node.body:
        name = name_of(member)
        if not name.startswith("_") or name.endswith("__"):
            parts[name] = {"name": name, "parts": parts_of(module, member)}
    return list(parts.values())


def exports_of(module):
    _, listed = definition_of(module, "__all__")
    names = ast.literal_eval(listed.value) if listed else {name_of(node) for node in tree_of(module).body}
    return [{"name": name, "parts": parts_of(*definition_of(module, name))} for name in names if name[0] != "_"]


# The messages in v1 follow from the protos, which have their own check.
inner = [path.stem for path in (ROOT / "fleetcall").iterdir() if path.suffix == ".py" or path.is_dir()]
modules = ["fleetcall", *(f"fleetcall.{name}" for name in inner if name[0] != "_" and name != "v1")]
print(json.dumps([{"name": module, "parts": exports_of(module)} for module in modules]))
