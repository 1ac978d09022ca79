"""What the name of a recording says, in the forms that SDR programs and instruments write."""

from __future__ import annotations

import re
from dataclasses import dataclass

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_NUMBER = r"(\d{1,12}(?:\.\d{1,9})?)"
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc\.raw$")
_GQRX_AUDIO = re.compile(r"gqrx_\d{8}_\d{6}_\d+\.wav$")
_SATDUMP = re.compile(r"\d{4}sps_\d+hz\.(?:(f32)|[sw](16)|(s8)|(u8))$")  # older endings, yet I/Q
_RTL_433 = re.compile(rf"g\d+_{_NUMBER}m_{_NUMBER}k\.c\w+$")
_IQ_TAR_MEMBER = re.compile(r"\.(complex|real|polar)\.(\d{1,2})ch\.(float|int)(8|16|32|64)$")
# SDR#, HDSDR, SDRuno, SDR++ and SatDump: a time stamp, or the program's word, then the tuning.
_TUNING = re.compile(rf"(?:\d{{8}}_\d{{6}}z?|^baseband|\dsps)_{_NUMBER}([kmg]?)hz[_.]")
_AUDIO = re.compile(r"hz_af\.wav$|^audio_\d+hz_")
_IQ = re.compile(r"(?<![a-z])(iq|complex|baseband)(?![a-z])|hz_rf\.wav$")
# Not the 4 of "2_4Msps" or "2p4Msps", whose mark may be a decimal point.
_RATE = re.compile(rf"(?:^|[_ -]){_NUMBER}[_ ]?([kmg]?)sps(?![a-z])")
_SHORT_NUMBER = re.compile(r"(?:^|\D)\d{1,3}$")
_LEAST_RATE = 1000  # "8sps" counts samples a symbol


@dataclass(frozen=True)
class Named:
    sample_format: str | None = None
    sample_rate: float | None = None
    centre_frequency: float | None = None
    channels: int = 1
    is_audio: bool = False  # demodulated, so that two channels are not I and Q
    is_iq: bool = False


def read_name(name: str) -> Named:
    """Only what the name states. A bare number, or one in Hz, could be a rate or a frequency.

    >>> named = read_name("gqrx_20260102_100000_145000000_1800000_fc.raw")
    >>> named.sample_format, named.sample_rate, named.centre_frequency
    ('cf32', 1800000.0, 145000000.0)
    >>> read_name("pass_2.4Msps.cu8").sample_rate, read_name("pass_2400000.cu8").sample_rate
    (2400000.0, None)
    """
    name = name.lower()
    if match := _GQRX.search(name):
        return Named("cf32", float(match[2]) or None, float(match[1]))
    if match := _RTL_433.search(name):
        return Named(None, float(match[2]) * 1e3 or None, float(match[1]) * 1e6)
    if match := _IQ_TAR_MEMBER.search(name):
        return Named(f"{match[1][0]}{match[3][0]}{match[4]}", channels=max(int(match[2]), 1))
    older, tuning = _SATDUMP.search(name), _TUNING.search(name)
    return Named(
        ("cf32", "ci16", "ci8", "cu8")[(older.lastindex or 1) - 1] if older else None,
        _rate(name),
        float(tuning[1]) * _PREFIXES[tuning[2]] if tuning else None,
        is_audio=bool(_AUDIO.search(name) or _GQRX_AUDIO.search(name)),
        is_iq=bool(_IQ.search(name)),
    )


def _rate(name: str) -> float | None:
    found = list(_RATE.finditer(name))
    if len(found) != 1:
        return None
    (match,) = found
    if match[2] and _SHORT_NUMBER.search(name[: match.start()]):
        return None
    rate = round(float(match[1]) * _PREFIXES[match[2]], 6)
    return rate if rate >= _LEAST_RATE else None
