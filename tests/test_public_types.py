"""A user can import every type that a public name takes or gives."""

import ast
import inspect
import re
import sys
from importlib import import_module

import dsp
import procedures

PACKAGES = "bench", "procedures", "instruments", "dsp"


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.partition(".")[0] in PACKAGES


def annotations_of(owner):
    """Of a function; or of a class's constructor and its public attributes and methods."""
    found = dict(inspect.get_annotations(owner))
    for name, member in list(vars(owner).items()):
        inner = [getattr(member, each, None) for each in ("fget", "func", "__func__")]
        for function in filter(inspect.isfunction, [member, *inner]):
            found[name] = list(inspect.get_annotations(function).values())
    return {name: kind for name, kind in found.items() if name == "__init__" or name[0] != "_"}


def named_in(module, word):
    """What a word means in a module, also if it is imported for type checkers only."""
    if word in vars(module):
        return vars(module)[word]
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.ImportFrom) and word in [alias.name for alias in node.names]:
            return getattr(import_module(node.module), word)
    return None


def types_used_by(thing):
    for owner in filter(is_ours, thing.__mro__) if inspect.isclass(thing) else [thing]:
        words = set(re.findall(r"\b[A-Z]\w+", str(list(annotations_of(owner).values()))))
        yield from filter(is_ours, (named_in(sys.modules[owner.__module__], w) for w in words))


def test_no_public_name_takes_or_gives_a_private_type():
    public = [
        getattr(package, name)
        for package in map(import_module, PACKAGES)
        for name in package.__all__
    ]
    used = {(thing.__name__, kind) for thing in public for kind in types_used_by(thing)}
    assert {("SnrBench", dsp.Count), ("Notebook", procedures.Limits)} <= used
    assert not {(name, kind) for name, kind in used if kind not in public}
