"""The spellings of earlier releases, which keep working without a warning."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from plflab.errors import PlflabError

# Each documented name, and what it was released as.
RELEASED = {"distribution": "law"}

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)


def with_released_keywords(function: Function) -> Function:
    """Let a function take its arguments by their released names too."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name, released in RELEASED.items():
            if released in keywords:
                # dataclasses.replace passes the present value too, under the documented name.
                if name in keywords and sys._getframe(1).f_globals["__name__"] != "dataclasses":
                    raise PlflabError(f"{name}= and {released}= mean the same; give only {name}=.")
                keywords[name] = keywords.pop(released)
        return function(*arguments, **keywords)

    return cast(Function, call)


def with_released_attributes(owner: Class) -> Class:
    """Let a class's attributes and methods be read by their released names too."""
    for name, released in RELEASED.items():
        member = vars(owner).get(name)
        alias = property(lambda self, name=name: getattr(self, name), doc=f"Another name for `{name}`.")  # type: ignore[misc]
        setattr(owner, released, member if callable(member) else alias)
    return owner


def as_written(key: str, is_written: Callable[[str], bool]) -> str:
    """A key of a study file, in the spelling that the file uses."""
    return RELEASED[key] if is_written(RELEASED[key]) else key
