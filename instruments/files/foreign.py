"""Formats that are known but not read, so that a refusal can name them and say what to do."""

from __future__ import annotations

import re
from pathlib import Path

from dsp.errors import InputError
from instruments.files.text import first_bytes

_SCOPE = "save it from the instrument as CSV"
_SAMPLES = "export it as SigMF, WAV or raw samples"
_AUDIO = "convert it to WAV"
_TABLE = "save the numbers as CSV"
_ARRAY = "save the array as .npy, or the table as CSV"
_UNPACK = "unpack it first"

_BY_CONTENT = {  # how the file begins: what it is, and what to do
    rb"MATLAB 7\.3": ("a MATLAB v7.3 file", "save it with save(..., '-v7')"),
    rb"\x89HDF\r\n": ("an HDF5 file", _ARRAY),
    rb"\x80[\x04\x05]\x95.{4}\0{4}": ("a Python pickle, which is never loaded", _ARRAY),
    rb"PAR1\x15": ("a Parquet file", _TABLE),
    rb"SQLite format 3": ("an SQLite database", _TABLE),
    rb"TDSm": ("an NI TDMS file", _TABLE),
    rb"BLUE(EEEI|IEEE)": ("a Midas BLUE file", _SAMPLES),
    rb"ZIQ_": ("a SatDump ZIQ recording", _SAMPLES),
    rb"RSASIQHT": ("a Tektronix SIQ recording", _SAMPLES),
    rb"<DataFile ": ("a Tektronix TIQ recording", "export it as CSV or .mat"),
    rb"..:WFM#": ("a Tektronix WFM waveform", _SCOPE),
    rb":WFM(P|OUTP)": ("a Tektronix ISF waveform", _SCOPE),
    rb".{0,40}WAVEDESC": ("a LeCroy waveform", _SCOPE),
    rb"AG(10|0[1-3])": ("a Keysight oscilloscope's binary waveform", _SCOPE),
    rb"RG0[1-3]": ("a Rigol oscilloscope's binary waveform", _SCOPE),
    rb"<SALEAE>": ("a Saleae capture", _TABLE),
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}M<\+": ("a packet capture", _SAMPLES),
    rb"fLaC": ("a FLAC recording", _AUDIO),
    rb"OggS": ("an Ogg recording", _AUDIO),
    rb"ID3[\x02-\x04]\0": ("an MP3 recording", _AUDIO),
    rb"....ftyp": ("an MP4 or M4A recording", _AUDIO),
    rb"FORM....AIF": ("an AIFF recording", _AUDIO),
    rb"\.snd\0": ("a Sun AU recording", _AUDIO),
    rb"caff\0": ("a CAF recording", _AUDIO),
    rb"riff\.\x91": ("a Wave64 recording", "convert it to WAV or RF64"),
    rb"RIFX....WAVE": ("a big-endian WAV", "convert it to an ordinary WAV"),
    rb"\x89PNG|\xff\xd8\xff[\xe0\xe1\xdb]|GIF8[79]a|BM....\0{4}": ("a picture", _TABLE),
    rb"%PDF-": ("a PDF document", _TABLE),
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": ("an OpenDocument file", _TABLE),
    rb"\xd0\xcf\x11\xe0": ("an .xls workbook", "save it as .xlsx or CSV"),
    rb"\x1f\x8b\x08|\xfd7zXZ|BZh\d1AY|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!": ("compressed", _UNPACK),
    rb"(?i)\s*<(!doctype html|html)": ("a web page", "download the file itself, or " + _TABLE),
    rb"(\xef\xbb\xbf)?<\?xml": ("an XML file", _TABLE),
    rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:': ("a JSON file", _TABLE),
    rb"version https://git-lfs": ("a Git LFS pointer", "fetch the file with git lfs pull"),
}
_BY_ENDING = {  # these have no signature
    ".sdriq": ("an SDRangel recording", "record it as WAV or SigMF"),
    ".iqw": ("an R&S .iqw file, which does not say how I and Q are ordered", "save it as .iq.tar"),
    ".wfm": ("an oscilloscope's own waveform file", _SCOPE),
    ".mp3": ("an MP3 recording", _AUDIO),
    ".fig": ("a MATLAB figure", "save its vectors as .mat or CSV"),
    ".pkl": ("a Python pickle, which is never loaded", _ARRAY),
    ".json": ("a JSON file", _TABLE),
}


def refuse_foreign(path: Path, *, by_ending: bool = True) -> None:
    """Raise an `InputError` if the file is of a format that is known and not read."""
    if path.suffix.lower() == ".sigmf-collection":
        raise InputError(
            f"{path} is a SigMF collection, a list of recordings; name the .sigmf-meta of one"
        )
    head = b"" if path.suffix.lower() == ".sigmf-meta" else first_bytes(path)
    found = [kind for start, kind in _BY_CONTENT.items() if re.match(start, head, re.DOTALL)]
    if by_ending and path.suffix.lower() in _BY_ENDING:
        found.append(_BY_ENDING[path.suffix.lower()])
    for what, advice in found:
        raise InputError(f"{path} is {what}; {advice}")
