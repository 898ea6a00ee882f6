"""From a formula's text to a syntax tree, by Python's own parser."""

import ast
import keyword
import re
import threading
import unicodedata
from contextlib import suppress
from itertools import pairwise

from rarecast_spec import commas, limits, spellings
from rarecast_spec.errors import excerpt

# Kept from Python's parser, which would skip a comment in silence and warn about strings.
_FOREIGN_CHARACTER = re.compile(r"""[#'"\\\x00\ud800-\udfff]""")
_NUMBER_JOINED_TO_WORD = re.compile(r"(?<![\w.])(?>\.?\d[\d._]*(?:[eE][+-]?\d[\d_]*)?)[^\W\d]")
# A remainder has an operand after its sign. `5% - X` is taken as a percentage, and `5 % -X` is not.
_PERCENTAGE = re.compile(
    r"(?<![\w.])(?<![eE][+-])(?P<digits>\d++\.?+\d*+|\.\d++)"
    r"(?:%(?=\s*[+-]\s)|\s?%(?=\s*(?:$|[)\],*/^<>=!]|(?:and|or)\b)))"
)
_ONE_PERCENTAGE = re.compile(r"\s*(?P<digits>[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))\s?%\s*")
GENERAL_REMEDY = "use numbers, names, + - * / ^ // % @, comparisons, and, or, not, calls and X[i]"
_ONE_PARSE_AT_A_TIME = threading.Lock()
# Each try fails only if another thread's parse overlaps it, so a few in a row are enough.
_RETRIES = 8


class FormulaError(ValueError):
    """What is wrong with a formula; the caller knows which field holds it."""


class MisplacedComma(FormulaError):
    """A formula has more items or arguments than it can take, as one with `1,500` in it would."""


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
        raise _unreadable(text, f"{foreign.group()!a} has no meaning in a formula, so take it out")
    if _NUMBER_JOINED_TO_WORD.search(text):
        raise _unreadable(text, "a number runs into a name; write a product as `2 * X`")
    if "," in text and (number := commas.with_a_padded_group(text)):
        raise FormulaError(commas.complaint_about(number))
    in_fractions = _PERCENTAGE.sub(_as_a_fraction, text) if "%" in text else text
    # Swapped before parsing, because Python's own ^ binds more loosely than +.
    source = " ".join(in_fractions.replace("^", "**").split())
    try:
        tree = _python_tree(source)
    except SyntaxError as error:
        raise _unreadable(text, error.msg.replace("invalid syntax", GENERAL_REMEDY)) from None
    except (RecursionError, MemoryError):
        raise too_deep() from None
    if "," in source and commas.with_a_comma(source):
        encoded = source.encode()
        for node in ast.walk(tree):
            if number := _split_number(node, encoded):
                raise FormulaError(commas.complaint_about(number))
    return tree


def _unreadable(text: str, otherwise: str) -> FormulaError:
    """The refusal of a formula's notation, with the mend if it is one that people often use."""
    remedy = spellings.for_notation("formula", text) or otherwise
    shown = text if text.isprintable() else ascii(" ".join(text.split()))[1:-1]
    return FormulaError(f"cannot read {excerpt(shown)}; {remedy}")


def _as_a_fraction(percentage: re.Match[str]) -> str:
    """In decimals, so that 99.5% is the very float that 0.995 is."""
    return f"{percentage['digits']}e-2"


def percentage_in(value: object) -> float | None:
    """The number, if the value is nothing but a percentage."""
    found = isinstance(value, str) and _ONE_PERCENTAGE.fullmatch(value)
    return float(f"{found['digits']}e-2") if found else None


def _split_number(node: ast.AST, source: bytes) -> str | None:
    """A number with a comma that Python has read as two of the node's items, with no complaint."""

    def text_of(part: ast.expr) -> str:
        return source[part.col_offset : part.end_col_offset].decode()

    match node:
        case ast.List(elts=items) if all(map(_is_a_number, items)):
            return commas.misread_in_a_list(text_of(node)[1:-1])
        case ast.Call(func=ast.Name(id="min" | "max"), args=[_, _, _, *_] as items):
            joined = [(a, b) for a, b in pairwise(items) if b.col_offset - 1 == a.end_col_offset]
            is_spaced_elsewhere = len(joined) < len(items) - 1
            for a, b in joined:
                # Nobody asks for the greater of two plain numbers.
                if is_spaced_elsewhere or (_is_a_number(a) and _is_a_number(b)):
                    last_word = re.split(r"[^\w.]", text_of(a))[-1]
                    if number := commas.leading_thousands(f"{last_word},{text_of(b)}"):
                        return number
    return None


def _is_a_number(node: ast.expr) -> bool:
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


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
