"""Convert frozen dataclasses to and from plain data, guided by their type annotations.

Model headers and recipe configs are both read here, so both get the same checks.
"""

import dataclasses
import difflib
import types
import typing
from typing import Annotated, Any, Literal, TypeVar

import numpy as np

from k2remos.errors import InputError

Record = TypeVar("Record")
Key = tuple[str | int, ...]
TAG = "type"  # Where a field may hold one of several dataclasses, this key names the class.
# A key of a field's metadata. Its value is the field's name in files, if that differs.
STORED_AS = "stored as"
# A key of a field's metadata. Such a field is not written while it has its default, so the file
# stays as it was before the field existed.
RARE = "rare"


class FieldError(InputError):
    """An invalid value. `key` holds the field names and list indices that lead to it."""

    def __init__(self, key: Key, message: str) -> None:
        super().__init__(f"{'.'.join(map(str, key))}: {message}" if key else message)
        self.key = key

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


def _fields(kind: Any) -> dict[str, dataclasses.Field]:
    """A dataclass's fields, by their names in files."""
    return {f.metadata.get(STORED_AS, f.name): f for f in dataclasses.fields(kind)}


def to_plain(value: Any) -> Any:
    """Convert a dataclass to dicts, lists and scalars. Arrays stay as they are."""
    if dataclasses.is_dataclass(value):
        fields = {
            key: to_plain(getattr(value, f.name))
            for key, f in _fields(value).items()
            if not f.metadata.get(RARE) or getattr(value, f.name) != f.default
        }
        return {TAG: type(value).__name__, **fields}
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_plain(kind: type[Record] | Any, value: Any, key: Key = ()) -> Record:
    """Validate plain data against the type `kind`, and build a value of that type.

    Args:
        key: where `value` lies in the whole record, for a `FieldError`.
    """
    origin, parameters = typing.get_origin(kind), typing.get_args(kind)
    result: Any = value
    if origin in (types.UnionType, typing.Union):
        result = _from_union(parameters, value, key)
    elif origin in (Literal, Annotated):  # `Annotated` holds a function that lists the choices.
        choices = parameters if origin is Literal else tuple(parameters[1]())
        if value not in choices:
            raise FieldError(key, f"{value!r} is not one of {', '.join(map(str, choices))}")
    elif origin is tuple:
        items = value if isinstance(value, list) else [value]
        result = tuple(from_plain(parameters[0], item, (*key, i)) for i, item in enumerate(items))
    elif isinstance(kind, type) and dataclasses.is_dataclass(kind):
        result = _from_fields(kind, value, key)
    elif kind is float and type(value) is int and value.bit_length() < 1000:
        result = float(value)
    elif type(value) is not (kind if kind in (bool, int, float, str) else np.ndarray):
        raise FieldError(key, f"expected {getattr(kind, '__name__', kind)}, but found {value!r}")
    return result


def _from_union(kinds: tuple[Any, ...], value: Any, key: Key) -> Any:
    """Build the member of a union that the value's `TAG` names, or else the first member."""
    if value is None and type(None) in kinds:
        return None
    tag = value.get(TAG) if isinstance(value, dict) else None
    named = [kind for kind in kinds if getattr(kind, "__name__", "") == tag]
    return from_plain((named or kinds)[0], value, key)


def _from_fields(kind: type, value: Any, key: Key) -> Any:
    if not isinstance(value, dict) or value.get(TAG, kind.__name__) != kind.__name__:
        found = value.get(TAG) if isinstance(value, dict) else value
        raise FieldError(key, f"expected the fields of {kind.__name__}, but found {found!r}")
    hints, fields = typing.get_type_hints(kind, include_extras=True), _fields(kind)
    for name in value:
        if name not in fields and name != TAG:
            close = difflib.get_close_matches(str(name).lower(), fields, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"known: {', '.join(fields)}"
            raise FieldError((*key, name), f"unknown key; {advice}")
    for name, field in fields.items():
        if name not in value and field.default is field.default_factory is dataclasses.MISSING:
            raise FieldError(key, f"{name!r} is missing")
    given = {
        f.name: from_plain(hints[f.name], value[n], (*key, n))
        for n, f in fields.items()
        if n in value
    }
    try:
        return kind(**given)
    except InputError as error:
        raise FieldError(key, str(error)) from None
