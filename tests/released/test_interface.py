"""What the latest release offered is still there, and still takes every call that it took."""

from pathlib import Path

import pytest

from tests.released.listing import interface

RELEASE = Path(__file__).with_name("0.2.0.txt")
UPGRADE_STEPS = (Path(__file__).parents[2] / "CHANGELOG.md").read_text(encoding="utf-8")
# On purpose, each with its step in CHANGELOG.md. A class stands for its members too.
CHANGED = {"dsp.APD.as_noise", "procedures.CountingBench", "procedures.Point"}


def by_position(parameters):
    first_star = next((n for n, word in enumerate(parameters) if word[0] == "*"), None)
    return [word.rstrip("=") for word in parameters[:first_star]]


def takes_the_same_calls(old, new):
    old_words, new_words = set(old) - {"*"}, set(new) - {"*"}
    return (
        by_position(new)[: len(by_position(old))] == by_position(old)
        and all(word in new_words or f"{word}=" in new_words for word in old_words)
        and all(word.endswith("=") or word[0] == "*" for word in new_words - old_words)
    )


def breaks(lines, today):
    for line in lines:
        name, is_called, parameters = line.removesuffix(")").partition("(")
        old = parameters.split(", ") if parameters else []
        if name not in today:
            yield f"{line} is gone"
        elif is_called and (today[name] is None or not takes_the_same_calls(old, today[name])):
            yield f"{line} now takes {today[name]}"


def test_the_latest_release_keeps_its_names_parameters_flags_and_keys():
    today = interface()
    lines = RELEASE.read_text(encoding="utf-8").splitlines()
    assert len(lines) > 500
    broken = {found.partition("(")[0].removesuffix(" is gone") for found in breaks(lines, today)}
    assert {name for name in broken if name.rpartition(".")[0] not in broken} == CHANGED
    assert all(f"`{name}`" in UPGRADE_STEPS for name in CHANGED)


@pytest.mark.parametrize(
    ("now", "is_break"),
    [
        ("a b= * c=", False),
        ("a= b= d= * c= e=", False),
        ("a b= c=", False),
        ("b= a * c=", True),
        ("a d= b= * c=", True),
        ("a b * c=", True),
        ("a * b= c=", True),
        ("a b=", True),
        ("a b= * c= d", True),
    ],
)
def test_a_changed_signature_is_a_break_only_if_an_old_call_fails(now, is_break):
    assert any(breaks(["f(a, b=, *, c=)"], {"f": now.split()})) == is_break
    assert list(breaks(["g"], {"f": now.split()})) == ["g is gone"]
