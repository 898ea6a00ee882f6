"""A file's bytes, and the text that they may be."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rarecast_spec.errors import InvalidJob, excerpt

FilePath = str | os.PathLike[str]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
# What a file that is not Unicode may be, in the order in which they are tried.
_CODE_PAGES = [
    *(f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 932, 949, 950)),
    "gbk",
    "mac_roman",
]
# Guessing an encoding is slow, so only this much of a file is looked at.
_SAMPLE_BYTES = 2**16
# A few lines, which is enough for the zeros of UTF-16 to show.
_HEAD_BYTES = 400


@dataclass(frozen=True)
class Upload:
    """A file whose bytes are at hand. Its name is only for messages, and is never opened."""

    name: str
    content: bytes

    def __str__(self) -> str:
        return self.name


def read_bytes(path: FilePath | Upload, most: int) -> bytes:
    """A file's bytes, if there are no more than `most`. `-` is standard input."""
    try:
        if isinstance(path, Upload):
            raw = path.content
        elif path == "-":
            raw = sys.stdin.buffer.read(most + 1)
        else:
            with Path(path).expanduser().open("rb") as file:
                raw = file.read(most + 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise InvalidJob.at("", f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(raw) > most:
        raise InvalidJob.at("", f"is larger than the limit of {most >> 20} MiB")
    return raw


def decodings(raw: bytes, encoding: str | None = None) -> Iterator[str]:
    """The texts that the bytes may be, the likeliest first. Unicode has just one."""
    encoding = encoding or _evident_encoding(raw)
    try:
        yield _plain(raw.decode(encoding or "utf-8"))
    except LookupError:
        raise InvalidJob.at("", f"there is no encoding {excerpt(encoding)}; try cp1252") from None
    except UnicodeError as error:
        if encoding:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InvalidJob.at("", f"line {line} is not {encoding}; save it as UTF-8") from None
        yield from _guesses(raw)


def _evident_encoding(raw: bytes) -> str | None:
    """The encoding that a byte order mark shows, or the zeros in every other byte of UTF-16."""
    for marks, name in _MARKS.items():
        if raw.startswith(marks):
            return name
    head = raw[:_HEAD_BYTES]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    # Half the bytes of ASCII in UTF-16 are zero, and none in any other text: split the difference.
    if even_zeros + odd_zeros > len(head) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _guesses(raw: bytes) -> Iterator[str]:
    """The texts that bytes which are not valid UTF-8 may be, the likeliest first."""
    text = raw.decode(errors="replace")
    sample = text[:_SAMPLE_BYTES]
    # Sequences that are valid UTF-8 hardly ever arise by chance, so the others are strays.
    if sum(not character.isascii() for character in sample) > 2 * sample.count("\ufffd"):
        yield _plain(text)
    for page in _likeliest_pages(raw):
        try:
            yield _plain(raw.decode(page))
        except UnicodeError:
            continue


def _likeliest_pages(raw: bytes) -> list[str]:
    """The code pages, the likeliest first.

    A few accents say too little to overrule the commonest page, but whole words do not.
    """
    from charset_normalizer import from_bytes

    foreign = b"\n".join(line for line in raw[:_SAMPLE_BYTES].splitlines() if not line.isascii())
    has_words = re.search(rb"[\x80-\xff]{4}", foreign)
    guesses = from_bytes(foreign, cp_isolation=_CODE_PAGES) if has_words else ()
    return list(dict.fromkeys([*(guess.encoding for guess in guesses), *_CODE_PAGES]))


def _plain(text: str) -> str:
    """The text with Unix line ends, and without a byte order mark or DOS's end-of-file mark."""
    if "\0" in text:
        raise InvalidJob.at("", "is not plain text; save it as UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
