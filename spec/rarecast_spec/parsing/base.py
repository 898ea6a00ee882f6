"""What every part of a job shares: strict keys, and errors that name the field and the remedy."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, ClassVar, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    GetJsonSchemaHandler,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import CoreSchema

from rarecast_spec import spellings
from rarecast_spec.errors import FieldError, InvalidJob, choose_from, excerpt, key_in_a_field
from rarecast_spec.parsing.descriptions import descriptions_of

_MESSAGES = {
    "missing": "is required; add it",
    "model_type": "must be a mapping of names to values",
    "dict_type": "must be a mapping; put each `name: value` on its own line, indented below it",
    "list_type": "must be a list, as in [a, b]",
    "tuple_type": "must be a list, as in [a, b]",
    "bool_type": "must be true or false",
    "string_type": "must be text; put it in quotes",
}
# Hostile or mistaken data may have any number of keys; a refusal stays short.
_MOST_UNKNOWN_KEYS = 10


class Faults(ValueError):
    """Carries field errors outward through pydantic, which adds the enclosing fields."""

    def __init__(self, *errors: FieldError) -> None:
        self.errors = errors
        super().__init__("; ".join(map(str, errors[:3])))


def fault(field: str, message: str) -> Faults:
    """The error to raise for one field of the spec that is being validated, or "" for it all."""
    return Faults(FieldError(field, message))


class Spec(BaseModel):
    """A part of a job."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    forms: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Sets of fields of which exactly one must be given, whole."""

    def check(self) -> None:
        """Raises `fault` where fields that are each valid do not go together."""

    @model_validator(mode="wrap")
    @classmethod
    def _validate(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, Mapping | BaseModel):
            raise fault("", f"must be a mapping such as {{{cls._example()}}}{_instead_of(data)}")
        unknown: dict[str, str | None] = {}
        if isinstance(data, Mapping):
            keys = [key for key in data if key not in cls.model_fields][:_MOST_UNKNOWN_KEYS]
            unknown = {key_in_a_field(key): cls._mend_for(key, data[key]) for key in keys}
            data = {key: value for key, value in data.items() if key in cls.model_fields}
        try:
            spec = handler(data)
        except ValidationError as error:
            raise Faults(*cls._first_causes(unknown, list(field_errors(error)))) from None
        if unknown:
            raise Faults(*cls._first_causes(unknown, []))
        spec._check_form()
        spec.check()
        return spec

    @classmethod
    def _owner(cls) -> str:
        """What the table of spellings calls it: its `type`, or else its name."""
        types = get_args(cls.model_fields["type"].annotation) if "type" in cls.model_fields else ()
        return types[0] if types else cls.__name__.lower()

    @classmethod
    def _example(cls) -> str:
        return f"{next(iter(cls.model_fields))}: ..."

    @classmethod
    def _mend_for(cls, key: object, value: Any) -> str | None:
        """That of an unknown key."""
        typed = key_in_a_field(key)
        misread = _slip_in_yaml(typed) if value is None else None
        return misread or spellings.for_key(cls._owner(), typed, cls.model_fields)

    @classmethod
    def _first_causes(
        cls, unknown: Mapping[str, str | None], refused: list[FieldError]
    ) -> Iterator[FieldError]:
        """The unknown keys with their mends, and the other faults that do not follow from them."""
        for key, mend in unknown.items():
            yield FieldError(key, f"unknown key; {mend or choose_from(list(cls.model_fields))}")
        mends = " ".join(filter(None, unknown.values()))
        has_a_stray_key = None in unknown.values()
        for field, message in refused:
            is_missing = message == _MESSAGES["missing"] and field in cls.model_fields
            is_misplaced = field.rpartition(".")[2] in unknown
            if is_misplaced or (is_missing and (has_a_stray_key or f"`{field}" in mends)):
                continue
            note = spellings.note_on(cls._owner(), field)
            yield FieldError(field, f"{message}; {note}" if note else message)

    def _check_form(self) -> None:
        given = {name for form in self.forms for name in form if getattr(self, name) is not None}
        if self.forms and given not in map(set, self.forms):
            choices = ", or ".join(" with ".join(f"`{n}`" for n in form) for form in self.forms)
            written = " and ".join(f"`{name}`" for name in sorted(given)) or "none of them"
            raise fault("", f"give either {choices}; found {written}")

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core_schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        """Describes each field by its docstring, and `type` by that of the class."""
        reference = handler(core_schema)
        schema = handler.resolve_ref_schema(reference)
        descriptions = {"type": schema.get("description")} | descriptions_of(cls)
        for name, field in schema.get("properties", {}).items():
            if description := descriptions.get(name):
                field["description"] = description
        return reference

    @classmethod
    def read(cls, data: Any) -> Self:
        """Validates a part that stands alone. Raises `InvalidJob`."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InvalidJob(field_errors(error)) from None

    def as_data(self) -> dict[str, Any]:
        """Plain JSON data that validates back to an equal spec."""
        return self.model_dump(mode="json", exclude_none=True)


class Catalogue:
    """The members of a union of specs, told apart by their `type`."""

    def __init__(self, noun: str, *unions: Any) -> None:
        self._noun = noun
        members = [member for union in unions for member in get_args(union) or (union,)]
        self.by_type: dict[str, type[Spec]] = {
            get_args(member.model_fields["type"].annotation)[0]: member for member in members
        }

    def read(self, data: Any) -> Spec:
        """The member that the data names, validated."""
        if isinstance(data, BaseModel):
            data = data.model_dump(exclude_none=True)
        if not isinstance(data, Mapping):
            raise ValueError(f"must be a {self._noun} with a `type`{_instead_of(data)}")
        kind = data.get("type")
        if not isinstance(kind, str):
            raise self._lack_of_a_type(data)
        if kind not in self.by_type:
            remedy = spellings.for_type(self._noun, key_in_a_field(kind), self.by_type)
            raise fault("type", f"there is no {self._noun} {excerpt(kind)}; {remedy}")
        return self.by_type[kind].model_validate(data)

    def _lack_of_a_type(self, data: Mapping[Any, Any]) -> Faults:
        """It may be there under another key, or as a key itself."""
        for key in map(key_in_a_field, islice(data, _MOST_UNKNOWN_KEYS)):
            if key in self.by_type and len(data) == 1:
                return fault(key, f"is a value of `type`; write {{type: {key}, ...}}")
            mend = spellings.for_key("", key, ["type"]) or ""
            if key.startswith("type") and data.get(key) is None:
                mend = _slip_in_yaml(key) or mend
            if "`type" in mend:
                return fault(key, f"unknown key; {mend}")
        return fault("type", f"name the {self._noun}; {choose_from(list(self.by_type))}")


def _instead_of(data: Any) -> str:
    """The end of a message that asks for a mapping."""
    mend = _slip_in_yaml(data) if isinstance(data, str) else None
    return f", not {excerpt(data)}" + (f"; {mend}" if mend else "")


def _slip_in_yaml(text: str) -> str | None:
    """The mend, if YAML has read a key and its value as one text, as it does `sd=1` and `sd:1`."""
    return spellings.for_notation("yaml", text) if re.search("[:=~]", text) else None


def field_errors(error: ValidationError) -> Iterator[FieldError]:
    """Pydantic's errors, flattened and in this project's words."""
    for line in error.errors(include_url=False, include_input=False):
        path = "".join(
            f"[{part}]" if isinstance(part, int) else f".{key_in_a_field(part)}"
            for part in line["loc"]
            if part != "[key]"
        )
        cause = line.get("ctx", {}).get("error")
        if isinstance(cause, Faults):
            for field, message in cause.errors:
                yield FieldError(f"{path}.{field}".strip("."), message)
        else:
            message = str(cause) if cause else _MESSAGES.get(line["type"], line["msg"])
            yield FieldError(path.strip("."), message.replace("Input should", "must"))
