"""Write the parts of the reference that the source declares: python .ci/python_reference.py

They are the page of public Python names, and the table that ends the page of results.
"""

import dataclasses
import inspect
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from bench.execution.procedure_catalogue import packaged_procedures
from procedures.results import OF_ANY_COUNT, OF_THE_SIGNAL, Kind, Quantity, declared

REFERENCE = Path(__file__).resolve().parents[1] / "docs" / "reference"
PAGE = REFERENCE / "python.md"
RESULTS_PAGE = REFERENCE / "results.md"
RESULTS_HEADER = "| Procedure | Results |"
PACKAGES = {
    "bench": "Runs measurements, and opens their results.",
    "dsp": "Describes links and noise, and predicts and simulates error rates, with no instrument.",
    "instruments": "Reads files, and defines the roles that instruments fill.",
    "procedures": "What [your own procedure](../guides/writing-a-procedure.md) is written with.",
}

# What the manual names is promised, so a class shows only these members. A role shows them all.
MEMBERS = {
    "Bench": "link simulated identities run set_snr count measure close",
    "Run": "verdict status simulated loss_db results points arrays report plot to_frame",
    "APD": "exceedance rms_db vd_db peak_db fa_db cautions plot to_frame",
    "ChainContext": "frequency to_time filter",
    "ClassA": "exceedance density sample apd",
    "ClassB": "exceedance density sample apd",
    "CostasLoop": "track",
    "Element": "apply apply_to_record",
    "Filter": "response",
    "Link": "replace modulation bit_rate nyquist_bandwidth plot",
    "Modem": "modulate demodulate noise_deviation",
    "Recorded": "from_samples",
    "Driver": "refusal make_safe snapshot",
    "Library": "connect disconnect identify device",
    "Gate": "ber",
    "Count": "trials errors lost",
    "Notebook": (
        "link dut cabling measure limits uncertainty has_instruments rows rng plan extend todo "
        "record progress save load path result cannot_judge withhold_pass fail mark chart warn"
    ),
    "Point": "ok rate columns",
    "SnrBench": "set_up measure set_snr count conclude",
}
GIVEN = {"Count", "Point"}  # which users do not make, so that no signature is shown
# Users make or derive from these, so each has a section although it lists no member.
MADE = {
    "Capture",
    "Chart",
    "IqCapture",
    "RfLimits",
    "ScpiDriver",
    "ScpiStandIn",
    "Series",
    "SourceLimits",
    "Trace",
}

HEAD = """\
# Python reference

These are the public names of the four packages, and [a guide](../guides/scripts.md) shows them in
use. `help()` adds examples, and describes the types that are only named here. This page
is built from the docstrings, by `python .ci/python_reference.py`.
"""


def page() -> str:
    return "\n\n".join([HEAD.rstrip(), *_paragraphs()]) + "\n"


def results_page() -> str:
    """The page of results as it is stored, with its table made anew."""
    text = RESULTS_PAGE.read_text(encoding="utf-8").partition(RESULTS_HEADER)[0]
    stated_by = defaultdict(list)
    for procedure in packaged_procedures():
        if names := _result_names(getattr(procedure.function, "measures", ())):
            stated_by[names].append(f"`{procedure.name}`")
    stated_by[_result_names(OF_ANY_COUNT)].append("any that counts errors")
    rows = [f"| {', '.join(procedures)} | {names} |\n" for names, procedures in stated_by.items()]
    return f"{text}{RESULTS_HEADER}\n|---|---|\n{''.join(rows)}"


def _result_names(results: Iterable[str | Quantity]) -> str:
    quantities = {quantity.name: quantity for quantity in map(declared, results)}
    return ", ".join(
        f"**`{name}`**" if quantity.kind is Kind.MAIN else f"`{name}`"
        for name, quantity in quantities.items()
        if name not in OF_THE_SIGNAL  # which the page names once, above the table
    )


def _paragraphs() -> Iterator[str]:
    for package, summary in PACKAGES.items():
        module = import_module(package)
        yield from (f"## {package}", summary)
        other_types = []
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            item = getattr(module, name)
            if not _has_section(name, item):
                other_types.append(f"`{name}`")
                continue
            yield f"### {package}.{name}"
            if usage := _usage(name, item):
                yield f"`{usage}`"
            yield _description(item)
            if members := [_member_line(item, member) for member in _members(name, item)]:
                yield "\n".join(members)
        if other_types:
            yield from (f"### Other types of {package}", textwrap.fill(", ".join(other_types), 100))


def _has_section(name: str, item: Any) -> bool:
    """Whether users call it, make it or write to it. Any other type is only named."""
    return inspect.isfunction(item) or _is_role(item) or name in MEMBERS or name in MADE


def _is_role(item: Any) -> bool:
    return getattr(item, "_is_protocol", False) and item.__module__ == "instruments.roles"


def _usage(name: str, item: Any) -> str:
    if name not in GIVEN and (inspect.isfunction(item) or dataclasses.is_dataclass(item)):
        return name + _parameters(item)
    return ""


def _parameters(function: Any) -> str:
    """The signature without `self` and the annotations, which name private types."""
    kept = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    return str(inspect.Signature(kept)).replace("<factory>", "...")


def _description(item: Any) -> str:
    """The docstring, without its doctests."""
    paragraphs = re.split(r"\n{2,}", inspect.getdoc(item) or "")
    return "\n\n".join(text for text in paragraphs if not text.startswith(">>>"))


def _members(name: str, item: Any) -> list[str]:
    if name in MEMBERS or not getattr(item, "_is_protocol", False):
        return MEMBERS.get(name, "").split()
    ours = [base for base in item.__mro__[::-1] if base.__module__.split(".")[0] in PACKAGES]
    return list({member: None for base in ours for member in vars(base) if member[0] != "_"})


def _member_line(owner: type, name: str) -> str:
    member = getattr(owner, name)
    usage = name + _parameters(member) if inspect.isroutine(member) and callable(member) else name
    summary = " ".join((inspect.getdoc(member) or "").split("\n\n")[0].split())
    return f"- `{usage}`" + (f": {summary}" if summary else "")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
    RESULTS_PAGE.write_text(results_page(), encoding="utf-8", newline="\n")
