"""Reads a job's YAML, and refuses what YAML would read otherwise than it was meant."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from rarecast_spec import commas, limits, spellings
from rarecast_spec.errors import FieldError, InvalidJob, excerpt

if TYPE_CHECKING:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import MarkedYAMLError
    from ruamel.yaml.nodes import MappingNode, ScalarNode, SequenceNode

    Node = MappingNode | ScalarNode | SequenceNode

# The reader's complaints quote the text, which may be long.
_LONGEST_COMPLAINT = 200
# The characters in the further groups of a number, up to trillions.
_GROUPS = 16
# Text that is copied from a web page or a PDF has these for its spaces.
_WIDE_SPACE = "[\u00a0\u2002-\u200a\u202f\u3000]"
_WIDE_SPACE_IN_THE_LAYOUT = re.compile(rf"(?m)(^ *|: *){_WIDE_SPACE}")


def read_yaml(text: str) -> Any:
    """The data in one document of YAML 1.2, in which 1e6 is a number and `no` is a word."""
    reader = _reader()
    tree = tree_of(text, reader)
    for field, _, node in fields_in(tree):
        if getattr(node, "flow_style", False):
            _refuse_split_items(field, node, text)
    with _complaints_about(text):
        return tree and reader.constructor.construct_document(tree)


def tree_of(text: str, reader: YAML | None = None) -> Node | None:
    """The nodes of the text's one document, which know their places in it."""
    if len(text) > limits.YAML_BYTES:
        raise InvalidJob.at(
            "", f"is larger than YAML may be ({limits.YAML_BYTES >> 20} MiB); save it as JSON"
        )
    if _WIDE_SPACE_IN_THE_LAYOUT.search(text):
        text = re.sub(_WIDE_SPACE, " ", text)
    with _complaints_about(text):
        documents = list((reader or _reader()).compose_all(text))
    documents = [document for document in documents if not _is_null(document)]
    if len(documents) > 1:
        raise InvalidJob.at("", "holds several YAML documents; keep one job in a file")
    return documents[0] if documents else None


def fields_in(tree: Node | None) -> Iterator[tuple[str, int, Node]]:
    """Each field with its line and its value, in order. An alias is not gone into again."""
    waiting = [("", 1, tree)] if tree else []
    seen = set()
    while waiting:
        field, line, node = waiting.pop()
        yield field, line, node
        if node.id == "scalar" or id(node) in seen:
            continue
        seen.add(id(node))
        if node.id == "mapping":
            inner = [(f"{field}.{_name_of(key)}".lstrip("."), key, to) for key, to in node.value]
        else:
            inner = [(f"{field}[{place}]", item, item) for place, item in enumerate(node.value)]
        waiting += [(name, _line_of(start), value) for name, start, value in reversed(inner)]


def _reader() -> YAML:
    from ruamel.yaml import YAML

    return YAML(typ="safe", pure=True)


def _name_of(key: Node) -> str:
    return key.value[: limits.NAME_LENGTH] if key.id == "scalar" else "?"


def _line_of(node: Node) -> int:
    return node.start_mark.line + 1


def _is_null(node: Node) -> bool:
    return str(node.tag).endswith(":null")


def _is_bare(node: Node) -> bool:
    """Whether it is a word, a number or a formula with no quotes around it."""
    return node.id == "scalar" and not getattr(node, "style", None)


def _refuse_split_items(field: str, node: Node, text: str) -> None:
    """Within `{...}` and `[...]` every comma ends an item, even in a number or a formula."""
    splits = _splits_in_a_mapping if node.id == "mapping" else _splits_in_a_list
    for step, item, complaint in splits(node, text):
        name = f"{field}{step}".lstrip(".")
        raise InvalidJob([FieldError(name, complaint)], {name: _line_of(item)})


def _splits_in_a_mapping(mapping: Node, text: str) -> Iterator[tuple[str, Node, str]]:
    """What follows such a comma is read as a key with no value."""
    for (key, value), (rest, nothing) in pairwise(mapping.value):
        if not (_is_bare(value) and _is_null(nothing)):
            continue
        if _leaves_a_bracket_open(value):
            yield f".{_name_of(key)}", value, _complaint_about_a_formula(value, mapping, text)
        start, comma = value.start_mark.index, value.end_mark.index
        if re.fullmatch(r"\d,\d", text[comma - 1 : rest.start_mark.index + 1]):
            last_word = start + len(text[start:comma].rstrip("0123456789."))
            if number := commas.with_a_comma(text[last_word : rest.end_mark.index + _GROUPS]):
                yield f".{_name_of(key)}", value, commas.complaint_about(number)
        if str(rest.tag).endswith((":int", ":float")):
            mend = "write a number with no commas, and a list in square brackets, as in [1, 2, 3]"
            yield f".{_name_of(key)}", value, mend


def _splits_in_a_list(items: Node, text: str) -> Iterator[tuple[str, Node, str]]:
    bare = list(filter(_is_bare, items.value))
    opener = next(filter(_leaves_a_bracket_open, bare), None)
    if opener and any(item.value.count(")") > item.value.count("(") for item in bare):
        yield "", opener, _complaint_about_a_formula(opener, items, text)
    start = items.start_mark.index + 1
    inside = _bare_text_of(items, text) if len(bare) > 1 else ""
    if number := commas.misread_in_a_list(inside):
        place = start + inside.index(number)
        item = next((item for item in bare if item.end_mark.index > place), items)
        yield "", item, commas.complaint_about(number)


def _bare_text_of(items: Node, text: str) -> str:
    """What is between a list's brackets, with its comments and its other items blanked out."""
    pieces, place = [], items.start_mark.index + 1
    for item in items.value:
        start, end = item.start_mark.index, item.end_mark.index
        # An alias has the place of what it stands for, which is earlier.
        if not _is_bare(item) and start >= place:
            pieces += [text[place:start], "_" * (end - start)]
            place = end
    pieces.append(text[place : items.end_mark.index - 1])
    return re.sub("#.*", lambda comment: " " * len(comment[0]), "".join(pieces))


def _leaves_a_bracket_open(item: Node) -> bool:
    return item.value.count("(") > item.value.count(")")


def _complaint_about_a_formula(first_piece: Node, within: Node, text: str) -> str:
    """The formula runs on to the first comma that is outside its brackets."""
    formula = text[first_piece.start_mark.index : within.end_mark.index - 1]
    depth = 0
    for mark in re.finditer("[(),]", formula):
        depth += {"(": 1, ")": -1, ",": 0}[mark.group()]
        if mark.group() == "," and not depth:
            formula = formula[: mark.start()]
            break
    return f"inside {{...}} or [...] a comma ends an item; put {excerpt(formula.strip())} in quotes"


@contextmanager
def _complaints_about(text: str) -> Iterator[None]:
    """Turns the reader's errors into refusals."""
    from ruamel.yaml.error import MarkedYAMLError, YAMLError

    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MarkedYAMLError as error:
        raise _refusal_of(error, text) from None
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError) as error:
        complaint = " ".join(str(error).split())[:_LONGEST_COMPLAINT]
        raise InvalidJob.at("", f"not valid YAML: {complaint}") from None


def _refusal_of(error: MarkedYAMLError, text: str) -> InvalidJob:
    """The reader stops where it can go no further, which may be some lines past the slip."""
    problem = str(error.problem)[:_LONGEST_COMPLAINT]
    line, remedy = _cause_of(error, text.split("\n"))
    if twin := re.match('found duplicate key "(.*?)" with', problem):
        problem, remedy = f"the key {excerpt(twin[1])} appears twice", "keep one"
    return InvalidJob([FieldError("", f"not valid YAML: {problem}; {remedy}")], {"": line + 1})


def _cause_of(error: MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    """The line of the slip, from 0, and its mend."""
    stop = min((error.problem_mark or error.context_mark).line, len(lines) - 1)
    start = error.context_mark.line if error.context_mark else stop
    # A line that lacks its colon runs on into the next.
    for line in (stop, max(stop - 1, 0), min(start, stop)):
        if remedy := spellings.for_notation("yaml", lines[line]):
            return line, remedy
    if "flow" in str(error.context):
        return start, "close each `{` and `[`, and put a comma between items"
    if "quoted" in str(error.context):
        return start, "close the quotes"
    return stop, "begin the lines of one level in the same column, and put a formula in quotes"
