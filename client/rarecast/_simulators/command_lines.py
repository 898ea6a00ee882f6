"""A program's command line, fixed when it is declared so that it works from any folder."""

import hashlib
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from rarecast._simulators.fingerprints import digest
from rarecast_spec.errors import InvalidJob, excerpt

# Files that programs read and do not write. Any other, such as a .txt or a .csv, may be a log.
_SOURCES = {
    *".py .sh .bash .jl .r .m .js .pl .rb .lua .tcl .awk .jar .mo .edp".split(),
    *".cir .sp .spice .net .inp .in .i .nml .geo .msh .fmu".split(),
    *".json .toml .yaml .yml .xml .ini .cfg .conf".split(),
}


class CommandLine:
    def __init__(self, argv: object) -> None:
        self.written = _checked(argv)
        program, *arguments = self.written
        self.words = [_program(program), *map(_from_anywhere, arguments)]
        """As they are run, with whole paths."""
        # A bare word may mean the folder or not, as in `python -m solver`. A link serves both.
        self.links = {word: Path(word).absolute() for word in arguments if _is_a_bare_folder(word)}
        """The folders to link into a call's own, by name."""

    def fingerprint(self) -> str:
        """Of the words as written, the executable, and the scripts and inputs that they name."""
        program, *arguments = self.words
        named = [_split_option(word)[1] for word in arguments]
        files = [shutil.which(program), *filter(_is_a_source, named)]
        return digest([*self.written, *(_contents(file) for file in files if file)])


def _checked(argv: object) -> list[str]:
    if isinstance(argv, str | bytes) or not isinstance(argv, Sequence) or not argv:
        raise InvalidJob.at(
            "argv",
            'must be a list of the program and its arguments, such as ["python", "solve.py"]; '
            "no shell splits or expands it",
        )
    for place, word in enumerate(argv):
        if not isinstance(word, str | os.PathLike):
            raise InvalidJob.at(
                f"argv[{place}]", f"must be text or a path, not {excerpt(word)}; put it in quotes"
            )
        if "\0" in os.fsdecode(word):
            raise InvalidJob.at(f"argv[{place}]", "holds a NUL character; take it out")
    if not argv[0]:
        raise InvalidJob.at("argv[0]", "is empty; name the program")
    program, *arguments = map(os.fsdecode, argv)
    # Path("./solver") drops its dot, and would be looked for on the PATH.
    if isinstance(argv[0], os.PathLike) and "/" not in program and _is_a_file(program):
        program = f"./{program}"
    return [program, *arguments]


def _program(word: str) -> str:
    """A name on the PATH stays, since a worker may have that program somewhere else."""
    is_local = "/" in word or (not shutil.which(word) and _is_a_file(word))
    return str(Path(word).absolute()) if is_local else word


def _from_anywhere(word: str) -> str:
    option, path = _split_option(word)
    # `.` and `./` mean wherever the program runs.
    is_a_folder = bool(Path(path).parts) and _is_a_folder(path) and not _is_a_bare_folder(word)
    if Path(path).is_absolute() or not (is_a_folder or _is_a_file(path)):
        return word
    return f"{option}{Path.cwd()}/{path.removeprefix('./')}"


def _split_option(word: str) -> tuple[str, str]:
    """`--mesh=` and `beam.msh`, or nothing and the whole word."""
    option, equals, value = word.partition("=")
    return (option + equals, value) if word.startswith("-") and equals else ("", word)


def _is_a_bare_folder(word: str) -> bool:
    return "/" not in word and word not in (".", "..") and _is_a_folder(word)


# Unlike Path's own, these do not raise for a word that is too long to be a path.
_is_a_file = os.path.isfile
_is_a_folder = os.path.isdir


def _is_a_source(path: str) -> bool:
    if not _is_a_file(path):
        return False
    suffix = Path(path).suffix.lower()
    return suffix in _SOURCES or (not suffix and os.access(path, os.X_OK))


def _contents(file: str) -> str:
    try:
        with Path(file).open("rb") as opened:
            return hashlib.file_digest(opened, "blake2b").hexdigest()
    except OSError:
        return "unreadable"
