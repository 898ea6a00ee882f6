"""Reads a job from a JSON, YAML or TOML file."""

import codecs
import os
import sys
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import Job, read_job
from rarecast_spec.json_text import read_json

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def load_job(path: str | os.PathLike[str]) -> Job:
    """Reads and validates a `.json`, `.toml` or YAML file. Raises `InvalidJob`."""
    return read_job(read_file(path))


def read_file(path: str | os.PathLike[str]) -> Any:
    """The file's data, not yet validated. `-` is standard input."""
    try:
        text = _decode(_read_bytes(path))
        if not text.strip():
            raise InvalidJob.at("", "is empty; a job needs `model` and `estimate`")
        return _READERS.get(Path(path).suffix.lower(), _read_json_or_yaml)(text)
    except OSError as error:
        raise InvalidJob.at(str(path), f"cannot be read: {error.strerror}") from None
    except RecursionError:
        raise InvalidJob.at(str(path), f"nests more than {limits.NESTING} deep") from None
    except InvalidJob as error:
        raise error.under(str(path)) from None


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    if path == "-":
        raw = sys.stdin.buffer.read(limits.JOB_BYTES + 1)
    else:
        with Path(path).open("rb") as file:
            raw = file.read(limits.JOB_BYTES + 1)
    if len(raw) > limits.JOB_BYTES:
        raise InvalidJob.at("", f"is larger than a job may be ({limits.JOB_BYTES >> 20} MiB)")
    return raw


def _decode(raw: bytes) -> str:
    encoding = next((name for bom, name in _ENCODINGS.items() if raw.startswith(bom)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InvalidJob.at("", f"line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise InvalidJob.at("", "is not plain text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _read_toml(text: str) -> Any:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InvalidJob.at("", f"not valid TOML: {error}") from None


def _read_json_or_yaml(text: str) -> Any:
    try:
        return read_json(text)
    except InvalidJob:
        return read_yaml(text)


def read_yaml(text: str) -> Any:
    """YAML 1.2, in which 1e6 is a number and `no` is a word."""
    from ruamel.yaml import YAML
    from ruamel.yaml.error import MarkedYAMLError, YAMLError

    if len(text) > limits.YAML_BYTES:
        raise InvalidJob.at(
            "", f"is larger than YAML may be ({limits.YAML_BYTES >> 20} MiB); save it as JSON"
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            documents = list(YAML(typ="safe", pure=True).load_all(text))
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        raise InvalidJob.at(
            "",
            f"not valid YAML at line {mark.line + 1}, column {mark.column + 1}: "
            f"{str(error.problem)[:200]}; indent with spaces, and put a formula in quotes",
        ) from None
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError) as error:
        raise InvalidJob.at("", f"not valid YAML: {' '.join(str(error).split())[:200]}") from None
    documents = [each for each in documents if each is not None]
    if len(documents) > 1:
        raise InvalidJob.at("", "holds several YAML documents; keep one job in a file")
    return documents[0] if documents else None


_READERS: dict[str, Callable[[str], Any]] = {".json": read_json, ".toml": _read_toml}
