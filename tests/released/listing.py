"""The public interface as lines of text. At a release, store them in place of the last:

    python -m tests.released.listing > tests/released/VERSION.txt

A line is a name, with its parameters if it can be called; `=` marks one that has a default.
"""

import contextlib
import inspect
import io
import re
import sys
import typing
from importlib import import_module
from pathlib import Path
from unittest.mock import Mock

import typer.main
from pydantic import BaseModel

import dsp
from bench import cli, pytest_plugin
from bench.config import Config
from bench.execution.procedure_catalogue import find_procedure, procedure_names
from dsp.noise.models import Noise

PACKAGES = "bench", "procedures", "instruments", "dsp"


def interface():
    """Each name with its parameters, or with None. Every member of a public class is there."""
    found = dict.fromkeys([*_commands(), *_keys(Config, "key "), *_kinds(), *_pytest_options()])
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            path, thing = f"{package.__name__}.{name}", getattr(package, name)
            found[path] = _parameters(thing)
            if inspect.isclass(thing):
                found |= _members(path, thing)
            elif returned := _returned_class(thing):
                found |= _members(f"{path}:result", returned)
    return found


def _parameters(function):
    is_table = inspect.isclass(function) and issubclass(function, BaseModel)
    if is_table:
        fields = function.model_fields.items()
        return ["*", *(name + "=" * (not field.is_required()) for name, field in fields)]
    if inspect.isclass(function) and function.__init__ is Exception.__init__:
        return None
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in's
        return None
    words = []
    for each in parameters:
        if each.kind == each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + "=" * (each.default is not each.empty))
    return words


def _is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.partition(".")[0] in PACKAGES


def _members(path, kind):
    found = {}
    for owner in filter(_is_ours, reversed(kind.__mro__)):
        for name in [*inspect.get_annotations(owner), *vars(owner)]:
            if not name.startswith(("_", "model_")):
                member = vars(owner).get(name)
                is_method = inspect.isfunction(member) or isinstance(member, classmethod)
                found[f"{path}.{name}"] = _parameters(getattr(kind, name)) if is_method else None
    return found


def _returned_class(function):
    name = inspect.get_annotations(function).get("return")
    returned = vars(sys.modules[function.__module__]).get(name)
    return returned if _is_ours(returned) else None


def _commands():
    for name in typer.main.get_command(cli._build_app("")).commands:
        command = typer.main.get_command(cli._build_app(name)).commands[name]
        yield from _flags(f"command bench {name}", command)


def _flags(path, command):
    yield path
    options = [each for each in command.params if each.param_type_name == "option"]
    yield from (f"{path} {flag}" for each in options for flag in each.opts + each.secondary_opts)
    yield from (f"{path} argument {n + 1}" for n in range(len(command.params) - len(options)))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _flags(f"{path} {name}", inner)


def _keys(table, path):
    for name, field in table.model_fields.items():
        yield path + name
        yield from _inside(field.annotation, path + name)


def _inside(annotation, path):
    """The choices of a key, and the keys of a table under it."""
    if typing.get_origin(annotation) is typing.Literal:
        yield from (f"{path} = {choice}" for choice in typing.get_args(annotation))
    elif arguments := typing.get_args(annotation):
        for argument in arguments:
            yield from _inside(argument, path)
    elif _is_ours(annotation) and issubclass(annotation, BaseModel):
        yield from _keys(annotation, f"{path}.")


def _kinds():
    for key, family in (("channel", dsp.Element), ("noise", Noise)):
        for kind, table in family.kinds().items():
            yield from _keys(table, f"key link.{key}[{kind}].")
    for name in procedure_names():
        yield f"procedure {name}"
        for each in inspect.signature(find_procedure(name).function).parameters.values():
            if each.kind == each.KEYWORD_ONLY:
                yield f"key procedure.{name}.{each.name}"
    for kind in ("driver", "scheme"):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            cli.main(["list", f"{kind}s"])
        yield from (f"{kind} {name}" for name in re.findall(r"(?m)^  (\S+)", printed.getvalue()))


def _pytest_options():
    parser = Mock()
    pytest_plugin.pytest_addoption(parser)
    return [f"pytest {call.args[0]}" for call in parser.getgroup().addoption.call_args_list]


def promised(root):
    """The interface, less the members of classes that the manual does not name."""
    pages = [root / "README.md", *root.glob("docs/**/*.md"), *root.glob("examples/*.py")]
    code = ""
    for page in pages:
        text = page.read_text(encoding="utf-8")
        code += text if page.suffix == ".py" else " ".join(re.findall(r"`+([^`]+)`+", text))
    named = set(re.findall(r"\w+", code))
    for name, parameters in sorted(interface().items()):
        if " " in name or name.count(".") == 1 or name.rpartition(".")[2] in named:
            yield name if parameters is None else f"{name}({', '.join(parameters)})"


if __name__ == "__main__":
    print(*promised(Path.cwd()), sep="\n")
