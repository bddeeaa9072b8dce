"""Detects the encoding of text, and decodes it.

charset-normalizer guesses the code page, except for Western European text: it takes a small cp1252 table
for cp1250, and so garbles words such as "São".
"""

import codecs
import re
from dataclasses import dataclass

import charset_normalizer

from rankfill.errors import ServiceError

# UTF-32 comes first because its little-endian mark starts like UTF-16's.
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = [
    *(f"cp{page}" for page in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874, 932, 949)),
    *("gb18030", "big5", "euc_jp", "koi8_r"),
]
_WESTERN_RUN = re.compile("[À-ÖØ-öø-ÿ¡¿«»°ºª®©™€µ²·…\xa0\xb4\u2013\u2014\u2018\u2019“”œŒšŠžŽ]{1,3}")
_SYMBOL_IN_WORD = re.compile("[A-Za-z][¹³£¥¿¯¼¾][a-z]|[a-z]{2}[¹³¿]")
_NOT_CP1252 = b"\x81\x8d\x8f\x90\x9d"
_GUESS_BYTES = 200_000


@dataclass(frozen=True)
class Encoding:
    """What is needed to encode text as it came: the codec, and any byte-order mark."""

    name: str
    bom: bytes = b""
    guessed: bool = False

    def encode(self, text: str) -> bytes:
        return self.bom + text.encode(self.name)


def decode(data: bytes, encoding: str | None) -> tuple[str, Encoding]:
    """Decode by the byte-order mark, else the stated encoding, else UTF-8, else a likely code page."""
    for bom, name in _BOMS.items():
        if data.startswith(bom):
            return _decode_or_refuse(data[len(bom) :], name), Encoding(name, bom)
    if encoding is not None:
        name = _codec_name(encoding)
        return _decode_or_refuse(data, name), Encoding(name)
    head = data[:2000]
    if head.count(0) > len(head) // 5:
        name = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        return _decode_or_refuse(data, name), Encoding(name)
    try:
        return data.decode(), Encoding("utf-8")
    except UnicodeDecodeError as error:
        guess = _guess_code_page(data, error.start)
        return _decode_or_refuse(data, guess or "utf-8"), Encoding(guess or "utf-8", guessed=True)


def _codec_name(encoding: str) -> str:
    """Python's name for a stated encoding. Codecs that are not plain character sets are refused."""
    try:
        name = codecs.lookup(encoding).name
        if "a,1\n".encode(name).decode(name) == "a,1\n" and not re.search("escape|idna|punycode|utf-7", name):
            return {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(name, name)
    except (LookupError, ValueError):
        pass
    raise ServiceError("invalid_option", f"encoding={encoding!r} is not a known text encoding")


def _decode_or_refuse(data: bytes, name: str) -> str:
    try:
        return data.decode(name)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ServiceError(
            "unknown_encoding",
            f"line {line}: byte 0x{data[error.start]:02x} is not valid {name}; if this is text, "
            "save it as UTF-8 or name its encoding with the option encoding, such as encoding=cp1252",
        ) from error


def _guess_code_page(data: bytes, first_invalid: int) -> str | None:
    """The likely code page of data that is not UTF-8, or None if no guess is safe."""
    sample = data[max(first_invalid - _GUESS_BYTES, 0) : first_invalid + _GUESS_BYTES]
    runs = re.findall(rb"[\x80-\xff]+", sample)
    valid = sum("\ufffd" not in run.decode(errors="replace") for run in runs)
    if valid > len(runs) // 4:
        return None  # Damaged UTF-8: any code page would garble the rest of it.

    # Western text has short runs of accented letters, inside words that also have ASCII letters.
    western = sum(bool(_WESTERN_RUN.fullmatch(run.decode("cp1252", "replace"))) for run in runs)
    misplaced = len(_SYMBOL_IN_WORD.findall(sample.decode("latin-1")))
    words = re.findall(rb"[A-Za-z\x80-\xff]+", sample)
    non_ascii = [word for word in words if not word.isascii()]
    latin = sum(bool(re.search(rb"[A-Za-z]", word)) or len(word) == 1 for word in non_ascii)
    misplaced += sum(sample.count(byte) for byte in _NOT_CP1252)
    if western >= 0.7 * len(runs) and misplaced <= 0.05 * len(runs) and latin >= 0.7 * len(non_ascii):
        return "latin-1" if any(byte in data for byte in _NOT_CP1252) else "cp1252"

    fields = (field for field in re.split(rb'[\s,;:"]+', sample) if not field.isascii())
    prose = b" ".join(dict.fromkeys(fields))
    matches = list(charset_normalizer.from_bytes(prose, cp_isolation=_CODE_PAGES))
    if not matches or len(prose) < 40:
        return None
    best, *others = matches
    # Text seldom decodes in a wrong multi-byte encoding, so one that is clearly the least garbled (has the
    # lowest `chaos`) is accepted even if it resembles no language (has a low `coherence`).
    alone = best.multi_byte_usage > 0.3 and all(other.chaos >= best.chaos + 0.05 for other in others)
    return best.encoding if best.coherence >= 0.2 or (alone and best.chaos <= 0.1) else None
