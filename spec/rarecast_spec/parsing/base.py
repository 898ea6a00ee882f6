"""What every part of a job shares: strict keys, and errors that name the field and the remedy."""

from collections.abc import Iterator, Mapping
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

from rarecast_spec.errors import FieldError, InvalidJob, excerpt, suggest
from rarecast_spec.parsing.descriptions import descriptions_of

_MESSAGES = {
    "missing": "is required; add it",
    "model_type": "must be a mapping of names to values",
    "dict_type": "must be a mapping of names to values",
    "list_type": "must be a list",
    "tuple_type": "must be a list",
    "string_type": "must be text; put it in quotes",
}
# Hostile or mistaken data may have any number of keys, of any length; a refusal stays short.
_MOST_UNKNOWN_KEYS = 10
_LONGEST_KEY = 60


class Faults(ValueError):
    """Carries field errors outward through pydantic, which adds the enclosing fields."""

    def __init__(self, *errors: FieldError) -> None:
        self.errors = errors
        super().__init__("; ".join(map(str, errors[:3])))


def fault(field: str, message: str) -> Faults:
    """The error to raise for one field of the spec that is being validated, or "" for it all."""
    return Faults(FieldError(field, message))


def _shown(key: object) -> str:
    """A key fit for a message. JSON allows half a surrogate pair, which pydantic cannot carry."""
    return str(key)[:_LONGEST_KEY].encode(errors="backslashreplace").decode()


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
        errors: list[FieldError] = []
        if isinstance(data, Mapping):
            unknown = [key for key in data if key not in cls.model_fields]
            errors = [
                FieldError(_shown(key), f"unknown key; {suggest(str(key), cls.model_fields)}")
                for key in unknown[:_MOST_UNKNOWN_KEYS]
            ]
            data = {key: value for key, value in data.items() if key in cls.model_fields}
        try:
            spec = handler(data)
        except ValidationError as error:
            raise Faults(*errors, *field_errors(error)) from None
        if errors:
            raise Faults(*errors)
        spec._check_form()
        spec.check()
        return spec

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
            raise ValueError(f"must be a {self._noun} with a `type`, not {excerpt(data)}")
        kind = data.get("type")
        if not isinstance(kind, str):
            raise fault("type", f"name the {self._noun}; {suggest('', self.by_type)}")
        if kind not in self.by_type:
            remedy = suggest(kind, self.by_type)
            raise fault("type", f"there is no {self._noun} {excerpt(kind)}; {remedy}")
        return self.by_type[kind].model_validate(data)


def field_errors(error: ValidationError) -> Iterator[FieldError]:
    """Pydantic's errors, flattened and in this project's words."""
    for line in error.errors(include_url=False, include_input=False):
        path = "".join(
            f"[{part}]" if isinstance(part, int) else f".{part[:_LONGEST_KEY]}"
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
