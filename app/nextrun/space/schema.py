"""The base of everything that users write: strict types, and a hint for a misspelt name."""

import difflib
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

RESERVED_NAMES = ("run", "state", "fidelity", "failure")


def nearest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else a list of them."""
    by_lower_case = {each.lower(): each for each in known}
    if close := difflib.get_close_matches(name[:200].lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[close[0]]!r}?"
    return "expected one of " + ", ".join(repr(each) for each in list(by_lower_case.values())[:20])


def _printable(text: str) -> str:
    if not text.strip() or any(ord(letter) < 32 or 0xD800 <= ord(letter) <= 0xDFFF for letter in text):
        raise ValueError(f"{text!r} is blank or holds a control character")
    return text


def _not_reserved(name: str) -> str:
    if name.strip().lower() in RESERVED_NAMES:
        raise ValueError(f"the name {name!r} is reserved for tables and commands")
    return name


Text = Annotated[str, Field(strict=True, min_length=1, max_length=200), AfterValidator(_printable)]
Name = Annotated[Text, AfterValidator(_not_reserved)]
Unit = Annotated[str, Field(strict=True, max_length=200, pattern=r"^[^\x00-\x1f]*$")]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]


class Schema(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, given: Any) -> Any:
        for field in given if isinstance(given, dict) else ():
            if field not in cls.model_fields:
                raise ValueError(f"unknown field {field!r}; {nearest(str(field), cls.model_fields)}")
        return given
