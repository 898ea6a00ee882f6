"""From a formula's text to a syntax tree, by Python's own parser."""

import ast
import keyword
import re
import threading
import unicodedata
from contextlib import suppress

from rarecast_spec import limits
from rarecast_spec.errors import excerpt

# Kept from Python's parser, which would skip a comment in silence and warn about strings.
_FOREIGN_CHARACTER = re.compile(r"""[#'"\\\x00\ud800-\udfff]""")
_NUMBER_JOINED_TO_WORD = re.compile(r"(?<![\w.])(?>\.?\d[\d._]*(?:[eE][+-]?\d[\d_]*)?)[^\W\d]")
_ONE_PARSE_AT_A_TIME = threading.Lock()
# Each try fails only if another thread's parse overlaps it, so a few in a row are enough.
_RETRIES = 8


class FormulaError(ValueError):
    """What is wrong with a formula; the caller knows which field holds it."""


def parse(text: str) -> ast.expr:
    """The syntax tree of a formula. `Scope` decides which of Python's constructs it may hold."""
    if len(text) > limits.FORMULA_LENGTH:
        raise FormulaError(
            f"a formula has at most {limits.FORMULA_LENGTH:,} characters; "
            "split it into named entries"
        )
    if not text.strip():
        raise FormulaError("the formula is empty; write one such as `X > 3`")
    if foreign := _FOREIGN_CHARACTER.search(text):
        raise FormulaError(
            f"{foreign.group()!a} has no meaning in {excerpt(ascii(text)[1:-1])}; "
            "a formula holds only numbers, names, operators and calls"
        )
    if joined := _NUMBER_JOINED_TO_WORD.search(text):
        raise FormulaError(
            f"a number runs into a name at {excerpt(text[joined.start() :], 20)}; "
            "write a product as `2 * X`"
        )
    try:
        # Swapped before parsing, because Python's own ^ binds more loosely than +.
        return _python_tree(" ".join(text.replace("^", "**").split()))
    except SyntaxError as error:
        hint = "; compare with `==`" if re.search(r"(?<![<>=!])=(?!=)", text) else ""
        raise FormulaError(f"cannot read {excerpt(text)}: {error.msg}{hint}") from None
    except (RecursionError, MemoryError):
        raise too_deep() from None


def _python_tree(source: str) -> ast.expr:
    """`ast.parse`, made safe for threads.

    Early Python 3.11 and 3.12 raise SystemError when two threads' parses overlap (gh-106905).
    The lock keeps ours apart, and the retries cover a library's.
    """
    with _ONE_PARSE_AT_A_TIME:
        for _ in range(_RETRIES):
            with suppress(SystemError):
                return ast.parse(source, mode="eval").body
        return ast.parse(source, mode="eval").body


def too_deep() -> FormulaError:
    return FormulaError("the formula nests too deeply; split it into named entries")


def names_in(tree: ast.expr) -> set[str]:
    """The names that a formula reads, without those of the functions that it calls."""
    nodes = list(ast.walk(tree))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    return {node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called}


def check_name(name: str) -> str:
    """Refuses a name that no formula could refer to."""
    if keyword.iskeyword(name):
        raise FormulaError(f"`{name}` is a reserved word in formulas; name it `{name}_`")
    if not name.isidentifier() or len(name) > limits.NAME_LENGTH:
        raise FormulaError(
            f"a name is up to {limits.NAME_LENGTH} letters, digits and underscores, "
            "and starts with a letter"
        )
    if (normal := unicodedata.normalize("NFKC", name)) != name:
        raise FormulaError(f"formulas read this name as `{normal}` ({normal!a}); spell it so")
    return name
