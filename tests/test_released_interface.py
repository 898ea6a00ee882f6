"""Holds the released interface: anything may be added to it, and nothing may be dropped.

`released_interface.txt` has one `subject: words` a line. Today's code must still have every word.
A subject that ends in "required" is the other way round: it may lose words, but gain none.

At a release, extend the file with `python -m tests.test_released_interface`.
"""

import inspect
import re
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer
from prometheus_client.parser import text_string_to_metric_families
from pydantic import TypeAdapter

import rarecast
from rarecast import _cli
from rarecast_service.api import create_app
from rarecast_service.metrics import Metrics
from rarecast_service.settings import Settings
from rarecast_spec.job import job_schema, read_job

RELEASED = Path(__file__).with_name("released_interface.txt")
MANUAL = Path(__file__).parents[1] / "docs"
PACKAGES = ("rarecast", "rarecast_service", "rarecast_workers", "rarecast_spec")
SPECIAL_METHODS = {"__init__", "__enter__", "__exit__", "__aenter__", "__aexit__", "_repr_html_"}


def signature(subject, function):
    """A parameter's kind shows in whether it is among the positional ones, the named, or both."""
    parameters = [
        p
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.name[0] != "_" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    positional = [p.name for p in parameters if p.kind != p.KEYWORD_ONLY]
    yield f"{subject} by position", [f"{place}={name}" for place, name in enumerate(positional)]
    yield f"{subject} by name", [p.name for p in parameters if p.kind != p.POSITIONAL_ONLY]
    yield f"{subject} required", [p.name for p in parameters if p.default is p.empty]


def members(subject, cls):
    """Those that Rarecast defines, and not those of pydantic or of `Exception`."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("rarecast")]
    names = {name for base in ours for name in vars(base)}
    for name in sorted(names):
        if name.startswith(("_", "model_")) and name not in SPECIAL_METHODS:
            continue
        member = getattr(cls, name)
        if isinstance(member, property):
            yield f"{subject} properties", [name]
        elif inspect.isroutine(member):
            is_async = inspect.iscoroutinefunction(member) or inspect.isasyncgenfunction(member)
            yield f"{subject} {'async methods' if is_async else 'methods'}", [name]
            if name == "__init__" or name not in SPECIAL_METHODS:
                yield from signature(f"{subject}.{name}()", member)


def python_api():
    yield "python names", rarecast.__all__
    for name in rarecast.__all__:
        value = getattr(rarecast, name)
        if inspect.isfunction(value):
            yield from signature(f"python {name}()", value)
        elif inspect.isclass(value):
            yield from members(f"python {name}", value)
            if issubclass(value, Exception):
                yield f"python {name} bases", [base.__name__ for base in value.__mro__[1:-2]]
                yield f"python {name} attributes", vars(value(""))


def command_line(subject, command):
    options = [p for p in command.params if p.param_type_name == "option"]
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield f"{subject} arguments", [f"{place}={p.name}" for place, p in enumerate(arguments)]
    yield f"{subject} flags", [flag for p in options for flag in (*p.opts, *p.secondary_opts)]
    yield f"{subject} required", [p.opts[0] for p in command.params if p.required]
    yield f"{subject} variables", [p.envvar for p in options if p.envvar]
    for option in options:
        schema = TypeAdapter(option.type_descriptor.annotation).json_schema()
        yield f"{subject} {option.opts[0]} takes", choices(schema)
    yield f"{subject} commands", getattr(command, "commands", ())


def commands():
    def loaded(*arguments):
        return typer.main.get_command(_cli._app_for(list(arguments)))

    yield from command_line("command rarecast", loaded())
    for name in loaded().commands:
        command = loaded(name).commands[name]
        yield from command_line(f"command rarecast {name}", command)
        for inner_name, inner in getattr(command, "commands", {}).items():
            yield from command_line(f"command rarecast {name} {inner_name}", inner)


def choices(schema):
    """The constants, and the names of the models, that a schema allows at any depth."""
    if isinstance(schema, list):
        return [choice for item in schema for choice in choices(item)]
    if not isinstance(schema, dict):
        return []
    if "$ref" in schema:
        return [schema["$ref"].rpartition("/")[2]]
    if "const" in schema:
        return [schema["const"]]
    nested = ("anyOf", "oneOf", "items", "prefixItems", "additionalProperties")
    return schema.get("enum") or choices([schema.get(key) for key in nested])


def models(document):
    """The fields of a JSON Schema's model, and of each model nested in it."""
    for name, model in {document["title"]: document, **document.get("$defs", {})}.items():
        yield f"model {name} fields", model.get("properties", ())
        yield f"model {name} required", model.get("required", ())
        for field, schema in model.get("properties", {}).items():
            yield f"model {name}.{field} takes", choices(schema)


def routes():
    document = create_app(service=None).openapi()
    yield "openapi components", document["components"]["schemas"]
    for name, model in document["components"]["schemas"].items():
        yield from models(model | {"title": name})
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            subject = f"route {method.upper()} {path}"
            parameters = {f"{p['in']}={p['name']}": p for p in operation.get("parameters", ())}
            yield f"{subject} operation", [operation["operationId"]]
            yield f"{subject} statuses", operation["responses"]
            yield f"{subject} parameters", parameters
            yield f"{subject} required", [name for name, p in parameters.items() if p["required"]]


def settings():
    fields = {
        f"{Settings.model_config['env_prefix']}{name.upper()}": field
        for name, field in Settings.model_fields.items()
    }
    yield "settings", fields
    yield "settings required", [name for name, field in fields.items() if field.is_required()]


def metrics():
    jobs = SimpleNamespace(counts=lambda _: {"queued": 0})
    counted = Metrics(SimpleNamespace(jobs=jobs), SimpleNamespace(workers=[]))
    counted.count_ending("failed")
    counted.count_answer(200)
    for family in text_string_to_metric_families(counted.text().decode()):
        for sample in family.samples:
            if sample.name.startswith("rarecast_") and not sample.name.endswith("_created"):
                yield f"metrics {family.type}s", [sample.name]
                yield f"metrics {sample.name} labels", sample.labels


def is_a_function(name):
    """Whether a formula may call it, though perhaps with other arguments."""
    job = {"model": {"X": {"type": "normal"}}, "estimate": {"mean": f"1 + {name}(X)"}}
    try:
        read_job(job, ())
    except rarecast.InvalidJob as error:
        return name in str(error) and "there is no function" not in str(error)
    return True


def formula_functions():
    """The names in the manual's table of formulas that the parser knows as functions."""
    table = (MANUAL / "jobs.md").read_text().partition("| on | forms |")[2].partition("\n\n")[0]
    names = re.findall(r"\b[a-z]\w*", " ".join(re.findall(r"`(.*?)`", table)))
    yield "formula functions", filter(is_a_function, set(names) - {"and", "or", "not"})


def warning_codes():
    for package in PACKAGES:
        for path in Path(import_module(package).__path__[0]).rglob("*.py"):
            yield "warning codes", re.findall(r'\bcode="(\w+)"', path.read_text())


def interface():
    """Today's subjects, each with its set of words."""
    parts = [python_api(), commands(), routes(), settings(), metrics(), models(job_schema())]
    parts += [formula_functions(), warning_codes()]
    for model in (rarecast.Result, rarecast.Fits, rarecast.JobRecord):
        parts.append(models(model.model_json_schema()))
    listing = {}
    for part in parts:
        for subject, words in part:
            listing.setdefault(subject, set()).update(map(str, words))
    return listing


def released():
    lines = (line.partition(":") for line in RELEASED.read_text().splitlines())
    return {subject: set(words.split()) for subject, _, words in lines}


def breaks(old, new):
    """What a user of the `old` interface would find changed in the `new`."""
    messages = []
    for subject, words in old.items():
        if subject.endswith(" required"):
            verb, changed = "gained", new.get(subject, set()) - words
        else:
            verb, changed = "lost", words - new.get(subject, set())
        messages += [f"{subject}: {verb} {word}" for word in sorted(changed)]
    return messages


def test_nothing_released_is_dropped_or_has_become_required():
    assert breaks(released(), interface()) == []


def test_a_dropped_method_and_a_dropped_default_are_caught(monkeypatch):
    monkeypatch.delattr(rarecast.JobHandle, "cancel")
    monkeypatch.setattr(rarecast.sample, "__defaults__", None)
    assert breaks(released(), interface()) == [
        "python JobHandle methods: lost cancel",
        "python sample() required: gained n",
    ]


@pytest.mark.parametrize(
    ("changed", "is_a_break"),
    [
        (lambda job, n=5, more=1, *, extra=None: None, False),
        (lambda job=None, n=5: None, False),
        (lambda job, n=5, *, extra: None, True),
        (lambda job, more=1, n=5: None, True),
        (lambda job, *, n=5: None, True),
        (lambda job, /, n=5: None, True),
        (lambda job, count=5: None, True),
    ],
)
def test_only_a_signature_that_takes_every_old_call_passes(changed, is_a_break):
    def listing(function):
        return {subject: set(words) for subject, words in signature("f", function)}

    assert bool(breaks(listing(lambda job, n=5: None), listing(changed))) == is_a_break


def test_an_unknown_function_is_told_from_one_with_other_arguments():
    assert (is_a_function("where"), is_a_function("wherever")) == (True, False)


if __name__ == "__main__":
    today = interface()
    assert not breaks(released(), today), breaks(released(), today)
    RELEASED.write_text(
        "".join(
            " ".join([f"{subject}:", *sorted(words)]) + "\n"
            for subject, words in sorted(today.items())
            if words or subject.endswith(" required")
        )
    )
