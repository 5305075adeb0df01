"""The options of a method, as its signature declares them.

A ``Literal`` gives an option's choices, and ``Annotated`` its range. The function itself, ``Study.run`` and
study files all check against these. An option with neither is checked by the step that uses it.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from plflab._core.values import is_real, is_whole, short_repr
from plflab.errors import PlflabError, first_few, suggest
from plflab.study.sensitivities import MODELS
from plflab.uncertainty.samplers import SAMPLERS


@dataclass(frozen=True)
class Allowed:
    """The values that an option takes. ``expected`` completes the sentence "give ..."."""

    expected: str
    accepts: Callable[[Any], bool]
    choices: tuple[str, ...] = ()

    def checked(self, name: str, value: Any) -> Any:
        """The value, with a NumPy scalar as a plain one."""
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if self.accepts(value):
            return value.item() if isinstance(value, np.generic) else value
        if self.expected == one_of(self.choices).expected:
            raise PlflabError(f"There is no {name} {value!r}; {suggest(value, self.choices)}")
        raise PlflabError(f"{name} is {short_repr(value)}; give {self.expected}.")


def one_of(choices: tuple[str, ...]) -> Allowed:
    expected = f"one of {first_few(map(repr, choices))}"
    return Allowed(expected, lambda value: isinstance(value, str) and value in choices, choices)


def whole(lowest: int, highest: float = np.inf) -> Allowed:
    span = f"from {lowest:,} to {highest:,}" if highest < np.inf else f"of {lowest:,} or more"
    return Allowed(f"a whole number {span}", lambda value: is_whole(value) and lowest <= value <= highest)


def any_of(parts: Iterable[Allowed]) -> Allowed:
    distinct = {each.expected: each for each in parts}
    return Allowed(
        ", or ".join(distinct),
        lambda value: any(each.accepts(value) for each in distinct.values()),
        tuple(choice for each in distinct.values() for choice in each.choices),
    )


POSITIVE = Allowed("a positive number", lambda value: is_real(value) and value > 0)
TRUE_OR_FALSE = Allowed("True or False", lambda value: np.isscalar(value) and value in (True, False))

_PLAIN: dict[Any, str] = {bool: "bool", int: "int", float: "float", str: "str", NoneType: "None"}

Flag = Annotated[bool, TRUE_OR_FALSE]
Count = Annotated[int, whole(1)]
Sampler = Annotated[str, one_of(SAMPLERS)]
SensitivityModel = Annotated[str, one_of(MODELS)]


@cache
def options_of(method: Callable[..., Any]) -> dict[str, Allowed | None]:
    """Each option of a method, with the values that it declares, if any."""
    hints = get_type_hints(method, include_extras=True)
    return {name: _declared(hint) for name, hint in hints.items() if name not in ("study", "return")}


def _declared(hint: Any) -> Allowed | None:
    if get_origin(hint) is Annotated:
        return hint.__metadata__[0]
    if get_origin(hint) is Literal:
        return one_of(get_args(hint))
    parts = [part for each in get_args(hint) if (part := _declared(each))]  # of a union
    return any_of(parts) if parts else None


def printed_signature(method: Callable[..., Any]) -> inspect.Signature:
    """The signature for ``help``, with plain types. The docstring has the ranges and choices."""
    signature, hints = inspect.signature(method), get_type_hints(method)

    def plain(option: inspect.Parameter) -> inspect.Parameter:
        hint = hints.get(option.name)
        parts = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
        kinds = [str if get_origin(each) is Literal else each for each in parts]
        if not all(each in _PLAIN for each in kinds):
            return option
        return option.replace(annotation=" | ".join(_PLAIN[each] for each in kinds))

    return signature.replace(parameters=[plain(each) for each in signature.parameters.values()])
