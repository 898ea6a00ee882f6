"""A job's questions and its model, as its result restates them."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from rarecast_spec.catalogue.table import Table
from rarecast_spec.display.answers import LONGEST_NAME, exactly
from rarecast_spec.display.digits import counted, exact_percent, one_line
from rarecast_spec.job import Job
from rarecast_spec.job.estimates import Estimate
from rarecast_spec.parsing.base import Spec
from rarecast_spec.parsing.fields import formula_of
from rarecast_spec.parsing.varying import Varying
from rarecast_spec.results.questions import Question

THE_REST = "..."
"""In a model in brief, the key of the line that counts what is left out. No entry has this name."""

# These keep a model in brief to half a screen, and its cost the same for any model.
_MOST_ENTRIES = 12
_MOST_COPULAS = 3
_MOST_ITEMS = 6
_DEEPEST = 4
_LONGEST_LINE = 200
_LONGEST_PART = 80
# Of a question's formula: two lines of a terminal. The result's `question` has it whole.
_LONGEST_FORMULA = 160

# What a law or a process is comes first, and then how much of it is drawn.
_LAST_FIELDS = ("horizon", "steps", "times", "arrivals", "truncate", "size")


def question_of(estimate: Estimate) -> Question:
    settings = {
        name: value
        for name in ("given", "level", "tail", "return_period", "side")
        if not isinstance(value := getattr(estimate, name), list)
    }
    return Question(kind=estimate.kind, formula=estimate.formula, **settings)


def in_words(question: Question) -> str:
    """A phrase on one line, such as `the probability that load > strength`."""
    subject = _formula(question.formula, _LONGEST_FORMULA)
    match question.kind:
        case "probability":
            words = f"the probability that {subject}"
        case "mean":
            words = f"the mean of {subject}"
        case "cdf":
            words = f"the probability that {subject} is at most each value"
        case "survival":
            words = f"the probability that {subject} exceeds each value"
        case "quantile":
            words = _quantile(question, subject)
        case "expected_shortfall":
            words = _shortfall(question, subject)
    if question.given:
        words += f", given that {_formula(question.given, _LONGEST_FORMULA)}"
    return words


def _quantile(question: Question, subject: str) -> str:
    if question.level:
        return f"the {exact_percent(question.level)} quantile of {subject}"
    if question.tail:
        how_often = f"with probability {exactly(question.tail)}"
    elif question.return_period:
        how_often = f"once in {question.return_period:,.15g} periods"
    else:
        return f"the quantiles of {subject}"
    return f"the quantile of {subject} that is exceeded {how_often}"


def _shortfall(question: Question, subject: str) -> str:
    side = "below" if question.side == "lower" else "above"
    if question.level:
        where = f"{side} its {exact_percent(question.level)} quantile"
    elif question.tail:
        where = f"in its upper tail of probability {exactly(question.tail)}"
    elif question.return_period:
        where = f"in its highest 1 in {question.return_period:,.15g} outcomes"
    else:
        where = f"{side} each quantile"
    return f"the expected shortfall of {subject}: its mean {where}"


def model_in_brief(job: Job) -> dict[str, str]:
    """A short line for each of the first entries and copulas, and a count of the others."""
    entries, copulas = job.model, job.copulas or []
    lines = {name: _line(entry) for name, entry in islice(entries.items(), _MOST_ENTRIES)}
    lines |= {f"copulas[{n}]": _line(copula) for n, copula in enumerate(copulas[:_MOST_COPULAS])}
    left_out = []
    if (more := len(entries) - _MOST_ENTRIES) > 0:
        left_out.append(f"{more:,} more {'entry' if more == 1 else 'entries'}")
    if (more := len(copulas) - _MOST_COPULAS) > 0:
        left_out.append(counted(more, "more copula"))
    return lines | ({THE_REST: " and ".join(left_out)} if left_out else {})


def _line(entry: Any) -> str:
    return one_line(_written(entry, depth=0), _LONGEST_LINE)


def _written(value: Any, depth: int) -> str:
    """A part of a model as it was written, or only its size if it is long."""
    value = value.written if isinstance(value, Varying) else formula_of(value) or value
    if isinstance(value, str):
        return _formula(value, _LONGEST_PART if depth else _LONGEST_LINE)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return exactly(value)
    if isinstance(value, Table):
        return f"a table of {counted(value.rows, 'row')} by {counted(len(value.columns), 'column')}"
    if isinstance(value, Spec):
        fields = "..." if depth >= _DEEPEST else _fields(_settings_of(value), depth)
        return f"{getattr(value, 'type', '')}({fields})"
    if isinstance(value, Mapping | list | tuple):
        return _collection(value, depth)
    return "null"


def _settings_of(spec: Spec) -> dict[str, Any]:
    """Every number, even a default one, and whatever else was chosen."""
    fields = type(spec).model_fields
    return {
        name: value
        for name in sorted(fields, key=_LAST_FIELDS.__contains__)
        if name != "type" and (value := getattr(spec, name)) is not None
        if type(value) in (int, float)
        or formula_of(value)
        or value != fields[name].get_default(call_default_factory=True)
    }


def _fields(fields: Mapping[str, Any], depth: int) -> str:
    return ", ".join(
        f"{one_line(name, LONGEST_NAME)} {_written(value, depth + 1)}"
        for name, value in fields.items()
    )


def _collection(items: Mapping[str, Any] | list[Any] | tuple[Any, ...], depth: int) -> str:
    is_few = len(items) <= _MOST_ITEMS and depth < _DEEPEST
    size = counted(len(items), "item")
    if isinstance(items, Mapping):
        text = _fields(items, depth) if is_few else size
        return f"{{{text if len(text) <= _LONGEST_PART else size}}}"
    if items and isinstance(items[0], list | tuple):
        size = counted(len(items), "row")
    text = ", ".join(_written(item, depth + 1) for item in items) if is_few else size
    return f"[{text if len(text) <= _LONGEST_PART else size}]"


def _formula(text: str, longest: int) -> str:
    """A formula may be written over several lines."""
    return " ".join(one_line(text, longest).split())
