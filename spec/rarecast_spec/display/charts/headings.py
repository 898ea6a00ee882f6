"""The question and its answer, as the words over the chart that shows them."""

from dataclasses import replace

from rarecast_spec.display.charts.chart import Chart, short
from rarecast_spec.display.digits import one_in, span, to_its_error
from rarecast_spec.display.statements import in_words
from rarecast_spec.results.questions import Question
from rarecast_spec.results.result import Answer, Result


def sentence(words: str) -> str:
    return words[:1].upper() + words[1:]


def uncapitalised(words: str) -> str:
    return words[:1].lower() + words[1:]


def question_in_words(question: Question | None) -> str:
    """A result of an earlier version does not say what was asked."""
    return in_words(question) if question else "the estimate"


def headline(name: str | None, answer: Result | Answer) -> str:
    words = question_in_words(answer.question)
    if answer.estimate is not None:
        # A shortfall's words define it after a colon.
        term, _, meaning = words.partition(": its ")
        words = f"{term} (its {meaning})" if meaning else words
        words += f" is {_value(answer.estimate, answer)}"
    elif not answer.points:
        words += " is not known"
    return f"{short(name)}: {words}" if name else sentence(words)


def _value(estimate: float, answer: Result | Answer) -> str:
    """A probability that no sample met is not known to be 0."""
    if _is_probability(answer) and not estimate and answer.interval and answer.interval[1]:
        return f"between 0 and {answer.interval[1]:.3g}"
    return to_its_error(estimate, answer.std_error or 0)


def _is_probability(answer: Result | Answer) -> bool:
    return bool(answer.question and answer.question.kind == "probability")


def headed(chart: Chart, name: str | None, answer: Result | Answer, confidence: float) -> Chart:
    """The chart under its question and answer. Its own title becomes a note."""
    figures, error = [], answer.std_error or 0
    if answer.estimate is not None and answer.interval:
        figures.append(sentence(one_in(answer.estimate, error)) if _is_probability(answer) else "")
        figures.append(f"{100 * confidence:g}% interval {span(answer.interval, error)}")
    if answer.stopped_by is None:
        figures.append("The run had not ended")
    if codes := ", ".join(dict.fromkeys(warning.code for warning in answer.warnings)):
        figures.append(f"Warning: {codes}")
    lines = (". ".join(filter(None, figures)), chart.title)
    notes = [f"{line}." for line in lines if line]
    return replace(chart, title=headline(name, answer), notes=[*notes, *chart.notes])
