"""A link's codes in a few words, for titles and reports."""

from __future__ import annotations

from typing import Any

from dsp.codes import Bch, BlockCode, Code, Convolutional, codes_of


def code_name(codes: Any) -> str:
    """The name of anything that `link.code` takes; empty for no code.

    >>> code_name("ccsds")
    'RS(255, 223) around a K = 7 code of rate 1/2'
    """
    return " around ".join(map(_name, codes_of(codes)))


def _name(code: Code) -> str:
    if isinstance(code, Convolutional):
        hard = " with hard decisions" if code.decisions == "hard" else ""
        return f"a K = {code.constraint_length} code of rate {code.code_rate}{hard}"
    assert isinstance(code, BlockCode)
    depth = f" at depth {code.depth}" if code.depth > 1 else ""
    return f"{'BCH' if isinstance(code, Bch) else 'RS'}({code.n}, {code.k}){depth}"
