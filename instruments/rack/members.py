"""Whether a driver has all that its role promises."""

from __future__ import annotations

import difflib
from typing import Any

from instruments.bursts import BurstDigitizer, BurstGenerator
from instruments.roles import ROLES, IqDigitizer, RfGenerator

_OTHER_FORMS: dict[str, tuple[type, ...]] = {
    "generator": (RfGenerator, BurstGenerator),
    "digitizer": (BurstDigitizer, IqDigitizer),
}


def forms_of(role: str) -> tuple[type, ...]:
    """The protocols, any one of which fills the role. A further instrument has none."""
    return (ROLES[role], *_OTHER_FORMS.get(role, ())) if role in ROLES else ()


def members_of(form: type) -> list[str]:
    """Its methods and properties."""
    return [name for name in dir(form) if not name.startswith("_")]


def has_member(driver: Any, name: str) -> bool:
    """A driver may leave out what its user never calls. A property is not evaluated."""
    return hasattr(type(driver), name) or hasattr(driver, name)


def missing_members(driver: Any, role: str) -> list[str]:
    """What the driver lacks of the form of its role that it comes nearest to."""

    def lacking(form: type) -> list[str]:
        return [name for name in members_of(form) if not has_member(driver, name)]

    forms = sorted(forms_of(role), key=lambda f: len(lacking(f)) / len(members_of(f)))
    return lacking(forms[0]) if forms else []


def misspelling_of(driver: Any, role: str, member: str) -> str | None:
    """The name under which the driver seems to have that member."""
    known = {name for form in forms_of(role) for name in members_of(form)}
    own = {name for name in dir(driver) if not name.startswith("_")} - known
    return next(iter(difflib.get_close_matches(member, own, 1, cutoff=0.85)), None)


def describe_missing(driver: Any, role: str, missing: list[str]) -> str:
    """The problem, a semicolon, and what to do."""
    fixes = [
        f"rename {wrong} to {name}"
        if (wrong := misspelling_of(driver, role, name))
        else f"add {name}"
        for name in missing
    ]
    lacks = f"the driver has no {', '.join(missing)}, which every {role} must have"
    return f"{lacks}; {', '.join(fixes)} in the class {type(driver).__name__}"
