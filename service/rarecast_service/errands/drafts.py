"""Works on the job in the page's editor: checks it, draws from it, sweeps it, and writes it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from pydantic import StrictInt, StrictStr

from rarecast_service.errands.reading import Body
from rarecast_service.errands.reports import title_of
from rarecast_service.helpers.link import Link
from rarecast_spec import limits
from rarecast_spec.display.charts import as_json, charts_of_samples
from rarecast_spec.display.digits import one_line
from rarecast_spec.display.job_text import job_as_json, job_as_yaml, short_data
from rarecast_spec.errors import InvalidJob, excerpt
from rarecast_spec.job import Job, read_job, with_seed
from rarecast_spec.job.overrides import changed, require_to_be_swept
from rarecast_spec.parsing.base import Spec
from rarecast_spec.parsing.json_text import read_json
from rarecast_spec.parsing.yaml_text import read_yaml
from rarecast_workers.model import previews
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.numerics.linear_algebra import one_thread

MOST_VALUES_OF_A_SWEEP = 40
"""A sweep's address lists its jobs, and some proxies take only a few thousand characters."""
# More cells would fill the editor, and YAML is too slow for them to be checked as one types.
_MOST_CELLS_IN_THE_TEXT = 1000
# In characters. YAML of this length takes a second or two to read, and JSON next to nothing.
_LONGEST_IN_YAML = 100_000


class Draft(Spec):
    """What is in the editor."""

    text: StrictStr
    tables: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    """The columns of each uploaded table that the text names as a `file`."""

    @contextmanager
    def as_job(self, link: Link) -> Iterator[Any]:
        """The job's data, with its tables filled in. A fault that is raised within gets a line."""
        content = self.text.encode(errors="replace")
        body = Body(content, is_yaml=not _is_json(self.text))
        with body.errors_located(), one_thread():
            data = body.read(link.settings)
            if data is None:
                raise InvalidJob.at("", "write a `model` and an `estimate`, or open an example")
            yield self._with_tables(link, data) if isinstance(data, dict) else data

    def _with_tables(self, link: Link, data: dict[str, Any]) -> Any:
        model = data.get("model")
        filled = {
            name: {"type": "table", "columns": self._columns(name, entry["file"])}
            for name, entry in (model.items() if isinstance(model, dict) else ())
            if isinstance(entry, dict) and entry.get("type") == "table" and "file" in entry
        }
        if not filled:
            return data
        whole = json.dumps(data | {"model": data["model"] | filled})
        return Body(whole.encode(), is_yaml=False).read(link.settings)

    def _columns(self, name: str, file: Any) -> Any:
        if not isinstance(file, str) or file not in self.tables:
            raise InvalidJob.at(
                f"model.{name}.file",
                f"{excerpt(file)} is not in this draft; upload it under Table, as {excerpt(name)}",
            )
        return self.tables[file]


class Sweep(Draft):
    field: StrictStr
    values: StrictStr
    """As they were typed, with commas between them."""


class Variant(Draft):
    """A draft, or one job of its sweep."""

    field: StrictStr | None = None
    value: Any = None
    seed: StrictInt | None = None


def check(link: Link, body: Body) -> bytes:
    """Raises `InvalidJob` for what reading the draft shows. Nothing is compiled or called."""
    with Draft.read(read_json(body.content)).as_job(link) as data:
        _job(link, data)
    return b"{}"


def preview(link: Link, body: Body) -> bytes:
    """Charts of the draws of the draft's model, and how many draws they show."""
    with Draft.read(read_json(body.content)).as_job(link) as data:
        most_bytes = link.settings.max_memory_bytes
        count, samples = previews.preview(data, link.declared.functions, most_bytes)
    return b'{"draws":%d,"charts":%b}' % (count, as_json(charts_of_samples(samples)))


def plan_sweep(link: Link, body: Body) -> bytes:
    """The values of a sweep, each of which gives a valid job, and the seed that they share."""
    sweep = Sweep.read(read_json(body.content))
    values = _values_in(sweep.values)
    with sweep.as_job(link) as data:
        base = with_seed(_job(link, data))
    try:
        require_to_be_swept(base, sweep.field)
    except InvalidJob as error:
        raise InvalidJob.at("field", error.errors[0].message) from None
    for value in values:
        try:
            _job(link, changed(base.as_data(), sweep.field, value))
        except InvalidJob as error:
            raise InvalidJob.at("", f"with {excerpt(value)}, {error.errors[0]}") from None
    return json.dumps({"values": values, "seed": base.seed, "name": base.name}).encode()


def _values_in(text: str) -> list[Any]:
    inner = text.strip()
    if inner.startswith("[") and inner.endswith("]"):
        inner = inner[1:-1]
    try:
        values = read_yaml(f"[{inner}]")
    except InvalidJob as error:
        raise InvalidJob.at("values", error.errors[0].message) from None
    if not all(type(value) in (int, float, str) for value in values):
        raise InvalidJob.at("values", "each must be a number, a formula or a name")
    if not 2 <= len(values) <= MOST_VALUES_OF_A_SWEEP:
        raise InvalidJob.at(
            "values", f"give from 2 to {MOST_VALUES_OF_A_SWEEP}, with commas, as in 80, 100, 120"
        )
    return values


def whole_job(link: Link, body: Body) -> bytes:
    """The draft as `POST /v1/jobs` takes it. A job of a sweep has its value in its name."""
    variant = Variant.read(read_json(body.content))
    with variant.as_job(link) as data:
        job = _job(link, data)
    data = job.as_data()
    if variant.field:
        change = f"{variant.field.removeprefix('model.')} = {variant.value}"
        name = f"{one_line(title_of(data), limits.NAME_LENGTH // 2)}, {change}"
        data |= {"name": name[: limits.NAME_LENGTH], "seed": variant.seed}
        data = changed(data, variant.field, variant.value)
    return json.dumps(data).encode()


def copy_of(link: Link, job: str) -> bytes:
    """A stored job as a draft."""
    data, tables = json.loads(job), {}
    # A job that today's rules refuse is given as it is, and the editor marks its fault.
    with suppress(InvalidJob), one_thread():
        data = short_data(_job(link, data))
    short = data | {"model": dict(data["model"])}
    for name, entry in data["model"].items():
        is_a_table = isinstance(entry, dict) and entry["type"] == "table"
        if is_a_table and is_too_long_to_show(entry["columns"]):
            tables[name] = entry["columns"]
            short["model"][name] = {"type": "table", "file": name}
    return json.dumps({"text": _text_of(short), "tables": tables}).encode()


def _text_of(data: dict[str, Any]) -> str:
    """YAML, unless that would be slow to check or would not read back as the same data."""
    in_json = job_as_json(data)
    if len(in_json) <= _LONGEST_IN_YAML:
        with suppress(InvalidJob):
            if read_yaml(in_yaml := job_as_yaml(data)) == data:
                return in_yaml
    return in_json


def is_too_long_to_show(columns: Mapping[str, Any]) -> bool:
    """Whether a table stays beside a draft's text, which then names it as a `file`."""
    return sum(map(len, columns.values())) > _MOST_CELLS_IN_THE_TEXT


def _job(link: Link, data: Any) -> Job:
    return read_job(data, with_installed(link.declared.functions))


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True
