"""Holds a library to a list of released names. It also runs beside the installed wheel.

python interface.py PACKAGE LIST    prints what is missing or has changed
python interface.py PACKAGE         prints the list of what the package defines
"""

import ast
import importlib
import inspect
import pkgutil
import sys
from enum import Enum
from pathlib import Path


def parameters(thing):
    """Return the parameters as `a`, `a=` with a default, and `*a` if keyword-only."""
    if not (inspect.isroutine(thing) or inspect.isclass(thing)) or isinstance(thing, type(Enum)):
        return []
    try:
        signature = inspect.signature(thing)
    except ValueError:  # Inherited from a built-in type.
        return []
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + name + "=" * (each.default is not each.empty)
        for name, each in signature.parameters.items()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def members(cls):
    names = (*vars(cls), *inspect.get_annotations(cls), *getattr(cls, "__members__", ()))
    return {name for name in names if name[0] != "_"}


def defined_names(module):
    for node in ast.parse(inspect.getsource(module)).body:
        if hasattr(node, "name"):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (n for n in ast.walk(node) if isinstance(n, ast.Name))
            yield from (n.id for n in stored if isinstance(n.ctx, ast.Store) and n.id[0].isupper())


def listing(package):
    for info in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
        module = importlib.import_module(info.name)
        yield info.name.removeprefix(f"{package}.")
        for name in (name for name in defined_names(module) if name[0] != "_"):
            thing = getattr(module, name)
            yield " ".join(["   ", name, *parameters(thing)])
            for member in sorted(members(thing)) if inspect.isclass(thing) else ():
                yield " ".join(
                    ["   ", f"{name}.{member}", *parameters(getattr(thing, member, None))]
                )


def takes(now, released):
    """Tell whether every call that was right still is."""
    positional = [each.rstrip("=") for each in released if each[0] != "*"]
    names = {each.strip("*="): each for each in now}
    return (
        [each.rstrip("=") for each in now[: len(positional)]] == positional
        and all(each.strip("*=") in names for each in released)
        and all(each.endswith("=") or each in released for each in now)
    )


def breaks(package, released):
    for line in released.splitlines():
        if line.startswith("#"):
            continue
        if not line.startswith(" "):
            module = importlib.import_module(f"{package}.{line}")
            continue
        path, *wanted = line.split()
        name, _, member = path.partition(".")
        thing = getattr(module, name, None)
        if member:
            exists = thing and any(member in members(each) for each in thing.__mro__)
        else:
            exists = hasattr(module, name)
        if not exists:
            yield f"{module.__name__}.{path} is gone"
        elif not takes(parameters(getattr(thing, member, None) if member else thing), wanted):
            yield f"{module.__name__}.{path} takes other parameters"


if __name__ == "__main__":
    package, *file = sys.argv[1:]
    for text in breaks(package, Path(*file).read_text()) if file else listing(package):
        print(text)
