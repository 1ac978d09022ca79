"""Write docs/python.md from the docstrings of the public names: python .ci/python_reference.py"""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[1] / "docs" / "python.md"
PACKAGES = {
    "bench": "Runs measurements, and opens their results.",
    "dsp": "Describes links and noise, and predicts and simulates error rates, with no instrument.",
    "instruments": "Reads files, and defines the roles that instruments fill.",
    "procedures": "What a [procedure of your own](writing-a-procedure.md) is written with.",
}

# What the manual names is promised, so a class shows only these members. A role shows them all.
MEMBERS = {
    "Bench": "link simulated identities run set_snr count measure close",
    "Run": "verdict status simulated loss_db results points arrays report plot to_frame",
    "APD": "exceedance rms_db vd_db peak_db fa_db cautions plot to_frame",
    "ClassA": "exceedance density sample apd",
    "ClassB": "exceedance density sample apd",
    "CostasLoop": "track",
    "Element": "apply apply_to_record",
    "Filter": "response",
    "Link": "replace modulation bit_rate nyquist_bandwidth plot",
    "Recorded": "from_samples",
    "Gate": "ber",
    "CountingBench": "set_up measure",
    "Notebook": (
        "link dut cabling measure limits uncertainty has_instruments rows rng plan extend todo "
        "record progress save load path result cannot_judge withhold_pass fail mark chart warn"
    ),
    "Point": "ok rate columns",
    "SnrBench": "set_up measure set_snr count conclude",
}
GIVEN = {"Point"}  # which users are given, and do not make

HEAD = """\
# Python reference

These are the public names of the four packages.
[Scripts and notebooks](scripts.md) shows them in use.

```python
import dsp

link = dsp.Link(scheme="qam16", rolloff=0.25)
print(dsp.required_snr(link, 1e-6), dsp.predict(link, "14:20:2").ber)
```

This page is built from the docstrings. To change it, edit them and run
`python .ci/python_reference.py`.
"""


def page() -> str:
    return "\n\n".join([HEAD.rstrip(), *_paragraphs()]) + "\n"


def _paragraphs() -> Iterator[str]:
    for package, summary in PACKAGES.items():
        module = import_module(package)
        yield from (f"## {package}", summary)
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            item = getattr(module, name)
            yield f"### {package}.{name}"
            if usage := _usage(name, item):
                yield f"`{usage}`"
            yield _description(item)
            if members := [_member_line(item, member) for member in _members(name, item)]:
                yield "\n".join(members)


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
    """The docstring, with its doctests as examples."""
    paragraphs = re.split(r"\n{2,}", inspect.getdoc(item) or "")
    return "\n\n".join(
        f"```pycon\n{text}\n```" if text.startswith(">>>") else text for text in paragraphs
    )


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
