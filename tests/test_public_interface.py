"""Programs written against a release keep working: every public name of each release stays, and takes its calls.

`samples/interface_*.json` holds what `interface()` gave at a release. Run this file to print it for a new one.
"""

import argparse
import ast
import graphlib
import importlib.util
import inspect
import json
from pathlib import Path

import pytest

PACKAGES = ["sparseeclqr", *(f"sparseeclqr.{name}" for name in ("io", "plot", "complexity", "symbolic"))]
RELEASES = sorted((Path(__file__).parent / "samples").glob("interface_*.json"))
CONSTRUCTED = ("LQR", "FactorGraph", "Key", "Conditional", "CostToGo", "ConstraintToGo", "InfeasibleError")


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": shown_default(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def shown_default(default):
    if default is inspect.Parameter.empty:
        return None
    return "<left out>" if type(default) is object else repr(default)


def class_interface(path, cls):
    found = {path: parameters(cls) if cls.__name__ in CONSTRUCTED else None}
    found |= {f"{path} is a {base.__name__}": None for base in cls.__mro__ if "sparseeclqr" not in base.__module__}
    for base in (base for base in cls.__mro__ if "sparseeclqr" in base.__module__):
        for name in (name for name in vars(base) if not name.startswith("_") or name in ("__call__", "__iter__")):
            member = getattr(cls, name, None)
            found[f"{path}.{name}"] = (
                parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
            )
    return found


def command_interface():
    found, parser = {}, None

    def capture(self, *_, **__):
        nonlocal parser
        parser = self
        raise SystemExit(0)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(argparse.ArgumentParser, "parse_known_args", capture)
        raise SystemExit(importlib.import_module("sparseeclqr.cli").main(["demo"]))
    commands = next(action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"$ {name} {flag}"] = None
                found |= {f"$ {name} {flag} {choice}": None for choice in action.choices or ()}
    return found


def interface():
    found = command_interface()
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value, path = getattr(module, name), f"{package}.{name}"
            if inspect.isclass(value):
                found |= class_interface(path, value)
            else:
                found[path] = parameters(value) if callable(value) else None
    return found


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_call_of_a_release_is_still_taken(release):
    then, now = json.loads(release.read_text(encoding="utf-8")), interface()
    assert len(then) > 100 and not then.keys() - now.keys()
    for path, old in then.items():
        if old is None:
            continue
        positional = [p for p in old if p["kind"].startswith("POSITIONAL")]
        assert now[path][: len(positional)] == positional, path
        assert all(p in now[path] for p in old), path
        assert all(p["default"] is not None or p["kind"].startswith("VAR") for p in now[path] if p not in old), path


def imported_by(file, package, modules):
    """Every statement counts, also in a function or under ``TYPE_CHECKING``."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (name if (name := f"{source}.{alias.name}") in modules else source for alias in node.names)


def test_no_modules_import_each_other_in_a_circle():
    root = Path(importlib.import_module("sparseeclqr").__file__).parent
    files = {}
    for file in root.rglob("*"):
        if file.suffix in (".py", ".pyi"):
            name = ".".join(file.relative_to(root.parent).with_suffix("").parts)
            files[name.removesuffix(".__init__")] = file, name.rpartition(".")[0]
    imports = {name: set(imported_by(file, package, files)) for name, (file, package) in files.items()}
    assert "sparseeclqr._errors" in imports["sparseeclqr"]
    graphlib.TopologicalSorter(imports).prepare()  # its CycleError lists the circle


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(interface().items())) + "\n}")
