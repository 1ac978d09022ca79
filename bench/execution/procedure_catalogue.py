"""Find a procedure by name, file, import path or entry point, and read its signature."""

from __future__ import annotations

import hashlib
import inspect
import pkgutil
import re
import sys
import traceback
import typing
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, TypeAlias

from pydantic import ConfigDict, create_model

import procedures
from bench.config import Config, FilePath
from bench.execution.dut_port import generator_driver
from dsp.errors import InputError, nearest_hint
from dsp.spec import Spec, SpecError
from instruments.roles import ROLES, Capability
from procedures.benches.choice import BenchKind, choose_bench
from procedures.results import OF_ANY_COUNT, Quantity, declared

ENTRY_POINTS = "modembench.procedures"
BENCH = "bench"
_NO_PROCEDURES = {"limits", "notebook", "results", "settings", "uncertainty"}

ProcedureLike: TypeAlias = FilePath | Callable[..., object]


class _Options(Spec):
    model_config = ConfigDict(arbitrary_types_allowed=True, protected_namespaces=())


@dataclass(frozen=True)
class Procedure:
    """A function of a notebook, roles and options."""

    name: str
    function: Callable[..., object]
    source: str | None  # what `find_procedure` finds it by in another process, if anything

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @property
    def file(self) -> Path | None:
        code = getattr(inspect.unwrap(self.function), "__code__", None)
        return Path(code.co_filename) if code and Path(code.co_filename).is_file() else None

    @property
    def is_users(self) -> bool:
        """Whether it is none of the product's own."""
        package = (getattr(self.function, "__module__", "") or "").partition(".")[0]
        return package not in ("procedures", "bench")

    @property
    def users_file(self) -> Path | None:
        return self.file if self.is_users else None

    @property
    def sha256(self) -> str | None:
        return hashlib.sha256(self.file.read_bytes()).hexdigest() if self.file else None

    @property
    def takes_bench(self) -> bool:
        """Whether it counts through the one interface, whatever the DUT is connected to."""
        return BENCH in self.roles

    @property
    def measures(self) -> tuple[Quantity, ...] | None:
        """The results that it may state; None unless it declares them."""
        own = getattr(self.function, "measures", None)
        if own is None:
            return None
        return (*own, *map(declared, OF_ANY_COUNT if self.takes_bench else ()))

    def instruments(self, config: Config) -> dict[str, bool]:
        """Each role to open on this bench, and whether the procedure cannot do without it."""
        named = {role: needed for role, needed in self.roles.items() if role != BENCH}
        known = list(dict.fromkeys([*ROLES, BENCH, *config.instruments]))
        for role in (role for role in named if role not in known):
            raise InputError(
                f"procedure {self.name}: {role!r} is no role (options go after a `*`), and the "
                f"bench has no [instruments.{role}]; {nearest_hint(role, known)}"
            )
        has_program = config.dut and config.dut.receive
        is_software = has_program and not ROLES.keys() & config.instruments.keys()
        if is_software and (needed := [role for role in named if named[role] and role in ROLES]):
            reason = f"{self.name} needs a {needed[0]}, so it cannot measure a software DUT"
            raise config.error("dut.receive", reason)
        if config.measure.noise_bandwidth and not (self.takes_bench or self.name == "compare"):
            config.require_link()  # with none, the key need not be the user's
            reason = f"{self.name} counts SNR in the link's Nyquist bandwidth; leave this key out"
            raise config.error("measure.noise_bandwidth", reason)
        if is_software:
            return {role: True for role in named if role not in ROLES}
        generator, is_rf = generator_driver(config), config.link.connection == "rf"
        if self.takes_bench or "generator" in named:
            self._check_connection(config, generator)
        counting = bench_of(config).roles if self.takes_bench else ()
        # An interferer that was left on would spoil the count, so it is opened to be switched off.
        silenced = {"interferer": False} if is_rf and counting else {}
        return silenced | named | dict.fromkeys(counting, True)

    def _check_connection(self, config: Config, generator: Any) -> None:
        """An RF generator is set in dBm and a baseband one in volts, so neither serves for both."""
        is_rf, name = config.link.connection == "rf", getattr(generator, "name", "")
        if generator and (Capability.RF in generator.capabilities) != is_rf:
            reason = (
                f"{name} is no RF generator; choose one, such as rs-smbv"
                if is_rf
                else f'{name} is an RF generator; set connection = "rf" and link.carrier'
            )
            raise config.error("link.connection", reason)
        kinds = {getattr(each.annotation, "__name__", each.annotation) for each in self._parameters}
        if is_rf and kinds & {"Generator", "NoiseSource"}:
            reason = f'{self.name} needs a baseband generator, so it cannot run with "rf"'
            raise config.error("link.connection", reason)

    @property
    def roles(self) -> dict[str, bool]:
        """Each role that it names, `bench` included, and whether it cannot do without."""
        if inspect.isgeneratorfunction(self.function) or inspect.iscoroutinefunction(self.function):
            raise InputError(
                f"procedure {self.name}: write a plain function, with no yield or async"
            )
        positional = [each for each in self._parameters if each.kind < each.VAR_POSITIONAL]
        if not positional or positional[0].name in (*ROLES, BENCH):
            raise InputError(f"procedure {self.name}: its first parameter must be the notebook")
        return {role.name: role.default is role.empty for role in positional[1:]}

    def options(self, config: Config) -> dict[str, Any]:
        """Its keyword-only parameters, validated from `[procedure.NAME]`."""
        fields: dict[str, Any] = {
            each.name: (self._type_of(each), ... if each.default is each.empty else each.default)
            for each in self._parameters
            if each.kind == each.KEYWORD_ONLY
        }
        table = config.procedure.get(self.name, {})
        for key in table if not fields else ():
            raise config.error(f"procedure.{self.name}.{key}", f"{self.name} has no options")
        # An option that is named like a limit is the default of that limit.
        measured = {quantity.key for quantity in self.measures or ()}
        written = config.limits.written
        limits = [key for key in written if key in fields and written[key].key in measured]
        table = {key: getattr(config.limits, key) for key in limits} | table
        try:
            with warnings.catch_warnings(action="ignore"):  # an option may be called `table`
                model = create_model("Options", __base__=_Options, **fields)
            return dict(vars(model(**table)))
        except SpecError as error:
            raise config.error(f"procedure.{self.name}.{error.key}", error.reason) from None

    def with_files_located(self, config: Config) -> Config:
        """The config with each option that is a path made absolute, for a resume from elsewhere."""
        keys = {
            f"procedure.{self.name}.{name}": value for name, value in self.options(config).items()
        }
        given = config.flat()
        paths = {key: path for key, path in keys.items() if isinstance(path, Path) and key in given}
        return config.changed({key: str(config.locate(key, path)) for key, path in paths.items()})

    @property
    def _parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.function).parameters.values())

    def _type_of(self, option: inspect.Parameter) -> Any:
        if option.annotation is option.empty:
            return Any
        # One at a time: the roles' annotations may name types imported for type checkers only.
        holder = SimpleNamespace(__annotations__={"option": option.annotation})
        namespace = getattr(inspect.unwrap(self.function), "__globals__", {})
        try:
            return typing.get_type_hints(holder, namespace, include_extras=True)["option"]
        except NameError:
            return Any


def bench_of(config: Config) -> BenchKind:
    """The kind of bench that a procedure which names `bench` gets with these settings."""
    return choose_bench(config.dut, generator_driver(config), is_rf=config.link.connection == "rf")


def procedure_names() -> list[str]:
    """The names of the packaged procedures and of those that other packages offer."""
    offered = [entry.name for entry in entry_points(group=ENTRY_POINTS)]
    return sorted({*map(_dashed, _packaged()), *offered})


def packaged_procedures() -> list[Procedure]:
    return [find_procedure(_dashed(name)) for name in sorted(_packaged())]


def find_procedure(wanted: ProcedureLike | Procedure) -> Procedure:
    """From a function, a name, `FILE.py`, `FILE.py:function` or `package.module:function`."""
    if isinstance(wanted, Procedure):
        return wanted
    if callable(wanted):
        name = getattr(wanted, "__name__", "procedure")
        return Procedure(_dashed(name), wanted, _source_of(wanted))
    text = str(wanted)
    if found := re.fullmatch(r"(.+\.py)(?::(\w+))?", text, re.IGNORECASE):
        path = Path(found[1]).resolve()
        name, function = _function_in(_load_file(path), found[2], found[1])
        return Procedure(_dashed(name), function, f"{path}:{name}")
    if text.lower().endswith(".toml"):
        raise InputError(
            f"{text} is a bench file, not a procedure; try: bench run ber-curve --bench {text}"
        )
    if (stem := text.replace("-", "_")) in _packaged():
        return Procedure(_dashed(stem), getattr(import_module(f"procedures.{stem}"), stem), text)
    for entry in entry_points(group=ENTRY_POINTS, name=text):
        with _users_code(f"the entry point {entry.value}"):
            return Procedure(text, entry.load(), text)
    if len(text) < 200 and Path(text).is_file():
        raise InputError(f"{text} is no procedure; give a .py file, or a name from `bench list`")
    if re.fullmatch(r"\w+(\.\w+)*:\w+|\w+(\.\w+)+", text):
        module_name, _, attribute = text.partition(":")
        with _users_code(module_name):
            module = import_module(module_name)
        name, function = _function_in(module, attribute, module_name)
        return Procedure(_dashed(name), function, text)
    raise InputError(f"no procedure is named {text!r:.80}; {nearest_hint(text, procedure_names())}")


def refuse_unknown_tables(config: Config, procedure: Procedure) -> None:
    """Catch a misspelt `[procedure.NAME]`. Any other name may belong to a user's own file."""
    others = set(config.procedure) - {procedure.name}
    for name in others - set(procedure_names()) if others else ():
        hint = nearest_hint(name, [procedure.name])
        if hint.startswith("did you mean") and procedure.name not in config.procedure:
            raise config.error(f"procedure.{name}", f"no procedure has this name; {hint}")


def blame(error: BaseException, file: Path) -> str | None:
    """An exception in one line that points into a user's file, if it passed through that file."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename) == file]
    return f"{file}, line {lines[-1]}: {type(error).__name__}: {error}" if lines else None


def _dashed(name: str) -> str:
    return re.sub(r"\W+", "", name).strip("_").replace("_", "-") or "procedure"


def _packaged() -> set[str]:
    """The modules of `procedures` that each hold a procedure of their own name."""
    modules = pkgutil.iter_modules(procedures.__path__)
    return {module.name for module in modules if not module.ispkg} - _NO_PROCEDURES


def _source_of(function: Callable[..., object]) -> str | None:
    module, name = inspect.getmodule(function), getattr(function, "__name__", "")
    if not module or module.__name__ == "__main__" or getattr(module, name, None) is not function:
        return None
    return f"{module.__name__}:{name}"


@contextmanager
def _users_code(what: str | Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        plain = f"{what} cannot be loaded: {type(error).__name__}: {error}"
        raise InputError(blame(error, Path(what)) or plain) from error


def _load_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"{path}: no such file; give a .py file, or a name from `bench list`")
    module = ModuleType(f"bench_procedure_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for its neighbours; last, so that it shadows nothing
    with _users_code(path):
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def _function_in(module: ModuleType, name: str | None, where: str) -> tuple[str, Any]:
    """The function asked for, else the one named after the module, else the only candidate."""
    functions = dict(inspect.getmembers(module, inspect.isfunction))
    if name and name not in functions:
        raise InputError(f"{where} has no function {name!r}; {nearest_hint(name, functions)}")
    stem = Path(module.__file__ or "").stem.replace("-", "_")
    own = [
        key
        for key, function in functions.items()
        if function.__module__ == module.__name__ and not key.startswith("_")
    ]
    if name or stem in own or len(own) == 1:
        name = name or (stem if stem in own else own[0])
        return name, functions[name]
    raise InputError(
        f"{where} should define a function `{stem}(notebook, ...)`"
        + (f"; or name one of {', '.join(own)}, as {where}:{own[0]}" if own else "")
    )
