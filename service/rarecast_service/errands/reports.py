"""Puts stored jobs and their results into the words, tables and charts that the page shows."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rarecast_service.errands.showing import ordinary_draws
from rarecast_service.helpers.link import Link
from rarecast_service.store.records import StoredJob
from rarecast_spec.display import wording
from rarecast_spec.display.answers import LONGEST_NAME, answers_of
from rarecast_spec.display.charts import as_json, charts_of_result, charts_of_sweep
from rarecast_spec.display.comparisons import name_of
from rarecast_spec.display.digits import exact_percent, one_line, percent, span, to_its_error
from rarecast_spec.display.rows import rows_of
from rarecast_spec.display.statements import in_words, question_of
from rarecast_spec.display.tables import Column, Table, odds_of, table, tables_of
from rarecast_spec.errors import InvalidJob
from rarecast_spec.job.estimates import Estimate
from rarecast_spec.parsing.fields import read_number
from rarecast_spec.results.questions import Question
from rarecast_spec.results.result import Result

_LONGEST_TITLE = 120
# Of one job of a sweep, which may be a curve of a thousand points. Its own page has them all.
_MOST_NUMBERS = 25


def plain(shown: Table) -> dict[str, Any]:
    """A table as JSON data."""
    return shown._asdict() | {"columns": [column._asdict() for column in shown.columns]}


def title_of(job: dict[str, Any]) -> str:
    """A stored job's name, or else its question."""
    if (job.get("name") or "").strip():
        return job["name"]
    named = job.get("estimates") or {"": job["estimate"]}
    if len(named) > 1:
        return one_line(f"{len(named)} questions: {', '.join(named)}", _LONGEST_TITLE)
    (asked,) = named.values()
    try:
        question = question_of(Estimate.read(asked))
    except InvalidJob:
        # Its level is a formula of the model's constants, and the model may be slow to read.
        kind = next(kind for (kind,) in Estimate.forms if kind in asked)
        question = Question(kind=kind, formula=asked[kind], given=asked.get("given"))
    words = in_words(question)
    return one_line(words[0].upper() + words[1:], _LONGEST_TITLE)


def listing(_: Link, records: list[StoredJob], last: int | None, version: str) -> bytes:
    """A line for each job."""

    def line(record: StoredJob) -> dict[str, Any]:
        assert record.job
        result = _result_of(record)
        return record.head.model_dump(mode="json", exclude={"job", "result"}) | {
            "title": title_of(json.loads(record.job)),
            "headline": wording.headline(result) if result else "",
            "warnings": len(result.warnings) if result else 0,
        }

    return _as_bytes({"items": list(map(line, records)), "next": last, "version": version})


def summary(_: Link, record: StoredJob) -> bytes:
    """The rows that a terminal prints, those that it keeps for `--details`, and any title."""
    words: dict[str, Any] = {"title": title_of(json.loads(record.job))} if record.job else {}
    if result := _result_of(record):
        # The page has tables of how the event happens.
        bare = result.model_copy(update={"scenarios": None})
        brief, full = (_sections(wording.rows(bare, details)) for details in (False, True))
        # The model comes last, so that the headline has its error and its interval near it.
        brief.sort(key=lambda section: section[0][0] == "model")
        scenarios = wording.scenario_tables(result.scenarios) if result.scenarios else ()
        words |= {
            "scenarios": list(map(plain, scenarios)),
            "headline": wording.headline(result),
            "odds": odds_of(result),
            "rows": [row for section in brief for row in section],
            "details": [row for section in full if section not in brief for row in section],
        }
    return _as_bytes(words)


def _sections(rows: Iterable[wording.Row]) -> list[list[wording.Row]]:
    """Each row that has a label, with those that go on from it."""
    sections: list[list[wording.Row]] = []
    for label, text in rows:
        if label or not sections:
            sections.append([])
        sections[-1].append((label, text))
    return sections


def tables(_: Link, result: str) -> bytes:
    """Those that a terminal shows."""
    return _as_bytes(list(map(plain, tables_of(Result.model_validate_json(result)))))


def charts(link: Link, result: str, job: str | None) -> bytes:
    """With the `job`, its ordinary draws are shown too."""
    samples = ordinary_draws(link, job) if job else None
    return as_json(charts_of_result(Result.model_validate_json(result), samples))


def sweep(_: Link, field: str, values: list[str], records: list[StoredJob], version: str) -> bytes:
    """The curve of the jobs that have succeeded, and a table of them all."""
    results = list(map(_result_of, records))
    done = [n for n, record in enumerate(records) if record.head.state == "succeeded"]
    places = _as_numbers(values)
    whole = [result for n in done if (result := results[n])]
    curve = as_json(charts_of_sweep(field, [places[n] for n in done], whole)) if whole else b"[]"
    lines = [
        (record.head.id, [one_line(value, LONGEST_NAME), *cells])
        for value, record, result in zip(values, records, results, strict=True)
        for cells in _cells_of(record, result)
    ]
    first = next(filter(None, results), None)
    columns = [
        Column(one_line(field, LONGEST_NAME), is_text=True),
        Column("question", is_text=True),
        *map(Column, ["estimate", "relative error"]),
        Column(f"{exact_percent(first.confidence)} interval" if first else "interval"),
        Column("remarks", is_text=True),
    ]
    asked = [answer.question for _, answer in answers_of(first)] if first else []
    return _as_bytes(
        {
            "questions": [in_words(question) for question in asked if question],
            "table": plain(table("The jobs", columns, [cells for _, cells in lines])),
            "job_of_each_row": [id for id, _ in lines],
            "unfinished": [record.head.id for record in records if not record.head.finished],
            "charts": json.loads(curve),
            "version": version,
        }
    )


def _as_numbers(values: list[str]) -> Sequence[Any]:
    """A sweep's values as numbers, as 0.005 for `0.5%`, unless one of them is none."""
    try:
        numbers = [float(read_number(value)) for value in values]
    except (ValueError, InvalidJob):
        return values
    return [int(number) if number.is_integer() else number for number in numbers]


def _cells_of(record: StoredJob, result: Result | None) -> Iterator[list[str]]:
    """For each number that a job of a sweep gives: which it is, its figures, and any remarks."""
    head = record.head
    state = "" if head.state == "succeeded" else ": ".join(filter(None, [head.state, head.error]))
    numbers = [row for row in rows_of(result) if row["kind"] == "answer"] if result else []
    if not numbers:
        yield ["", "", "", "", one_line(state)]
    for row in numbers[:_MOST_NUMBERS]:
        error = row["std_error"] or 0
        yield [
            name_of(row) if len(numbers) > 1 else "",
            "not reached" if row["estimate"] is None else to_its_error(row["estimate"], error),
            "" if row["relative_error"] is None else percent(row["relative_error"]),
            "" if row["low"] is None else span((row["low"], row["high"]), error),
            one_line("; ".join(filter(None, [state, _warned(row["warnings"])]))),
        ]
    if len(numbers) > _MOST_NUMBERS:
        yield [f"and {len(numbers) - _MOST_NUMBERS:,} more", "", "", "", ""]


def _warned(codes: str) -> str:
    return codes and f"warning: {', '.join(codes.split())}"


def _result_of(record: StoredJob) -> Result | None:
    return Result.model_validate_json(record.result) if record.result else None


def _as_bytes(data: Any) -> bytes:
    return json.dumps(data).encode()
