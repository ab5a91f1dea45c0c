"""Validated, immutable option sets whose errors fit on one line."""

import reprlib
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from .errors import InputError, unknown

_SHORT = reprlib.Repr()
_SHORT.maxstring = 200


class Options(BaseModel):
    """A set of settings that is checked once, and cannot change afterwards."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _a_switch_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        field = cls.model_fields[str(info.field_name)]
        if isinstance(value, bool) and field.annotation not in (bool, bool | None):
            raise ValueError("this is not a true or false setting")
        return value

    @property
    def changed(self) -> dict[str, Any]:
        """Give the settings that differ from their defaults."""
        return self.model_dump(exclude_defaults=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Validate `values`, where None stands for the default."""
        for key in values:
            if key not in cls.model_fields and cls.model_config.get("extra") != "allow":
                raise unknown("key", key, cls.model_fields)
        try:
            return cls(**{key: value for key, value in values.items() if value is not None})
        except ValidationError as failure:
            error = failure.errors()[0]
            cause = error.get("ctx", {}).get("error")
            if isinstance(cause, InputError):
                raise cause from None
            key = ".".join(str(part) for part in error["loc"][:2])
            if error["type"] == "missing":
                raise InputError(f"{key} is missing") from None
            reason = str(cause or error["msg"]).replace("Input should", "should")
            raise InputError(f"{key} = {_SHORT.repr(error['input'])}: {reason}") from None
