"""What all tables of settings share, and the flat `section.key` view of them."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from mmwgis.errors import SettingError
from mmwgis.scenario.values import is_frame


class BadSettingError(SettingError):
    """A refusal that knows its settings, so that the loader can add where they were given."""

    def __init__(self, message: str, keys: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.keys = keys


class Section(BaseModel):
    """A table of the scenario file."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        """Take empty text as unset, since TOML has no null, and no boolean as a number."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        is_boolean = type(value).__name__ == "bool"  # NumPy's too.
        if is_boolean and bool not in (annotation, *get_args(annotation)):
            raise ValueError("cannot be true or false")
        if isinstance(value, str) and not value and type(None) in get_args(annotation):
            return None
        return value

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Section):
            return NotImplemented
        return type(self) is type(other) and all(
            same_value(value, getattr(other, name)) for name, value in self
        )

    def __hash__(self) -> int:
        return hash(tuple(_without_frames(value) for _, value in self))


def same_value(one: Any, other: Any) -> bool:
    """Compare two values of a setting; frames by their cells, labels, CRS and credit."""
    if one is other:
        return True
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(same_value, one, other))
    if not (is_frame(one) or is_frame(other)):
        return bool(one == other)
    return (
        type(one) is type(other) and one.equals(other) and _description(one) == _description(other)
    )


def _description(frame: Any) -> tuple[Any, ...]:
    """Return what mmwgis reads of a frame and `DataFrame.equals` leaves out."""
    geometry = getattr(frame, "active_geometry_name", None)
    return geometry, geometry and frame.crs, frame.attrs.get("credit")


def _without_frames(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_without_frames, value))
    return None if is_frame(value) else value


def fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """Return every setting of a model by its `section.key`, in the order of declaration."""
    found: dict[str, FieldInfo] = {}
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            found |= {f"{name}.{key}": inner for key, inner in fields(field.annotation).items()}
        else:
            found[name] = field
    return found


def flat(tables: Mapping[str, Any] | BaseModel) -> dict[str, Any]:
    """Return the values of nested tables or sections by `section.key`."""
    return dict(_leaves(tables, ""))


def nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return `section.key` values as tables."""
    tables: dict[str, Any] = {}
    for key, value in values.items():
        section, _, name = key.rpartition(".")
        (tables.setdefault(section, {}) if section else tables)[name] = value
    return tables


@cache  # Each load asks this of every setting several times, and abstract classes answer slowly.
def _is_table(kind: type) -> bool:
    return issubclass(kind, Mapping | BaseModel)


def _leaves(tables: Mapping[str, Any] | BaseModel, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in (vars(tables) if isinstance(tables, BaseModel) else tables).items():
        if _is_table(value.__class__):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
