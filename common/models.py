"""Frozen, strict models of files, with errors that name the field, the value and the limit."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, NoReturn, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, ValidationError

from fockstack.common.errors import InputError

T = TypeVar("T")
_MOST_ERRORS_SHOWN = 5
_MOST_KINDS_SHOWN = 20


class FrozenDict(dict[str, T]):
    """A dict that refuses changes, so that a frozen model is frozen all the way down."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("this mapping is frozen; make a changed copy instead")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, T]]]:
        return type(self), (dict(self),)


Table = Annotated[dict[str, T], AfterValidator(FrozenDict)]
# Strict, so that `true` or "12" never passes for a number.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Count = Annotated[int, Field(strict=True, ge=0)]
Name = Annotated[str, Field(min_length=1)]
WholeIfPossible = PlainSerializer(lambda value: int(value) if value == int(value) else value)


class FieldError(ValueError):
    """Raised in a validator: `field` is relative to the model, and `problem` follows its name."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field} {problem}")
        self.field, self.problem = field, problem


class Model(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True
    )

    @classmethod
    def from_data(cls, data: object, source: str) -> Self:
        """Check plain data and build the model from it.

        Args:
            data: Dicts, lists, strings and numbers, as in the file.
            source: What an error calls the data, such as the file's name.

        Returns:
            The model.

        Raises:
            InputError: If a field is missing, unknown or beyond its limit.
        """
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            lines = [_describe(item, cls) for item in _worth_showing(error.errors())]
            if error.error_count() > len(lines):
                lines.append(f"and {error.error_count() - len(lines)} more errors")
            raise InputError("\n".join(f"{line} ({source})" for line in lines)) from None

    def to_data(self) -> dict[str, Any]:
        """Give the model as its file holds it.

        Returns:
            Dicts, lists, strings and numbers.
        """
        return self.model_dump(mode="json", exclude_none=True)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Pydantic would carry cached properties over, though the update may outdate them."""
        copy = super().model_copy(update=update, deep=deep)
        for key in set(copy.__dict__) - set(type(self).model_fields):
            del copy.__dict__[key]
        return copy


def check_version(data: object, newest: int, source: str) -> None:
    """Say that a file is from a later release, before its unknown keys are reported."""
    version = data.get("version") if isinstance(data, Mapping) else None
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"version is {version}, but this Fockstack reads up to {newest}: "
            f"the file is from a newer version, so upgrade ({source})"
        )


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint such as "; did you mean t1_us?", or nothing."""
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f"; did you mean {close[0]}?" if close else ""


def _worth_showing(errors: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """The first few, and the first of each kind, so that a repeated mistake hides no other."""
    first: dict[object, int] = {}
    for index, item in enumerate(errors):
        key = [part for part in item["loc"][-1:] if isinstance(part, str)]
        first.setdefault((item["type"], *key), index)
    shown = {*range(_MOST_ERRORS_SHOWN), *[*first.values()][:_MOST_KINDS_SHOWN]}
    return [item for index, item in enumerate(errors) if index in shown]


def _is_union_tag(part: object) -> bool:
    return isinstance(part, str) and part.startswith("(") and part.endswith(")")


def _describe(item: Mapping[str, Any], model: type[Model]) -> str:
    location = [str(part) for part in item["loc"] if not _is_union_tag(part)]
    path = ".".join(location) or "the file"
    cause = item.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        return f"{'.'.join([*location, cause.field])} {cause.problem}"
    if item["type"] == "missing":
        return f"{path} is missing"
    if item["type"] == "extra_forbidden":
        schema = model.model_json_schema()
        parts = [schema, *schema.get("$defs", {}).values()]
        known = {key for part in parts for key in part.get("properties", {})} - {location[-1]}
        return f"{path} is not a known key{suggestion(location[-1], sorted(known))}"
    value = repr(item["input"])
    value = value if len(value) <= 60 else f"{value[:57]}..."
    reason = str(cause) if cause else item["msg"].replace("Input", "it", 1)
    return f"{path} is {value}, but {reason[0].lower()}{reason[1:]}"
