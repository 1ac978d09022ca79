"""The conditions that a run was measured under, as far as its bench file does not say them."""

from __future__ import annotations

from collections.abc import Mapping

from instruments.roles import ROLES


def further_settings(by_role: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """The settings of supplies, chambers and the like. A procedure sets the other instruments.

    >>> further_settings({"generator": {"VOLT": "0.5"}, "supply": {"VOLT": "1.8"}})
    {"the supply's VOLT": '1.8'}
    """
    return {
        f"the {role}'s {name}": value
        for role, settings in by_role.items()
        if role not in ROLES
        for name, value in settings.items()
    }
