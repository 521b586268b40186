"""What all tables of settings share, and the flat `section.key` view of them."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from mmwgis.errors import SettingError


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
        if is_boolean and annotation is not bool:
            raise ValueError("cannot be true or false")
        if isinstance(value, str) and not value and type(None) in get_args(annotation):
            return None
        return value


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


def _leaves(tables: Mapping[str, Any] | BaseModel, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in dict(tables).items():
        if isinstance(value, Mapping | BaseModel):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


class BadSettingError(SettingError):
    """A refusal that knows its settings, so that the loader can add where they were given."""

    def __init__(self, message: str, keys: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.keys = keys
