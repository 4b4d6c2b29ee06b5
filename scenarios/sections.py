"""A table of a scenario file, and how a mistake in one is put into words."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from agent.errors import InputError, suggest


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in raw:
                if key not in known:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), known)}")
        return raw


Model = TypeVar("Model", bound=Section)

_PLAIN_WORDS = {
    "missing": "this key is missing. Add it.",
    "model_type": "this must be a table of keys. Write it as [section] or { key = value }.",
    "dict_type": "this must be a table of keys. Write it as [section] or { key = value }.",
    "list_type": "this must be a list. Write it as [a, b].",
    "bool_parsing": "this must be true or false.",
    "string_type": "this must be text. Put it in quotes.",
}


def validate(model: type[Model], raw: Any) -> Model:
    """Raises an InputError for the first key that is wrong, with its place as in events[2].until."""
    try:
        return model.model_validate(raw)
    except ValidationError as errors:
        error = errors.errors()[0]
    place = _place_as_written(error["loc"], raw)
    cause = _PLAIN_WORDS.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    raise InputError(f"{place}: {cause}" if place else cause)


def _place_as_written(path: tuple[int | str, ...], written: Any) -> str:
    """A single value that stands for a list gets no index."""
    place = ""
    for part in path:
        if isinstance(part, str) and part != "vector":
            place += f".{part}"
            written = written.get(part) if isinstance(written, dict) else None
        elif isinstance(part, int) and isinstance(written, list):
            place += f"[{part + 1}]"
            written = written[part] if part < len(written) else None
    return place.lstrip(".")
