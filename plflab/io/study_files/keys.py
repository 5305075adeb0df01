"""Reading the keys of a table, and gathering every mistake instead of stopping at the first."""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from plflab.errors import PlflabError, first_few
from plflab.io.study_files.kinds import TEXT, Kind, one_of

# Stands for a value whose syntax error has been reported.
UNREADABLE = "\0"

FLAGS = ("three_phase", "enforce_q_lims", "distributed_slack", "run_control")
PROSE = ("title", "description")
_OF_THE_TOP = ("version", "network", "seed", *PROSE, *FLAGS)

# Remedies that the package gives in Python, as a file says them
_WORDS = {
    "thermal=plflab.Thermal()": "a table [thermal]",
    "thermal=plflab.OverheadLines(...)": "a table [thermal.overhead_lines]",
    "control=plflab.DroopControl()": 'control = { kind = "droop" }',
    "give other limits=": "change [limits]",
    "control=True": "control = true",
    "kind='load'": 'kind = "load"',
    "three_phase=True": "three_phase = true",
    "plflab.Discrete([0, 1], [0.02, 0.98])": '{ kind = "bernoulli", p = 0.98 }',
    "dependence=plflab.GaussianCopula(spearman=...)": "spearman",
    "the edges of a CopulaTree or DVine": 'the edges of a "tree"',
    "storage=plflab.Storage()": "a table [storage]",
    "give Storage its": "give [storage] its",
    "give the labels as numbers, or rename the rows": 'give match = "label" or match = "name"',
}
_MOST_LISTED = 200


class StudyFileError(PlflabError):
    """All that is wrong with a study file, one mistake a line."""

    @classmethod
    def of(cls, file: object, mistakes: list[str]) -> "StudyFileError":
        count = "1 mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
        lines = [" ".join(each.splitlines()) for each in mistakes[:_MOST_LISTED]]
        if len(mistakes) > _MOST_LISTED:
            lines.append(f"and {len(mistakes) - _MOST_LISTED:,} more")
        return cls("\n  ".join([f"{file} has {count}:", *lines]))


def in_file_words(message: str) -> str:
    for python, toml in _WORDS.items():
        message = message.replace(python, toml)
    return message


def as_it_looks(name: object) -> str:
    """Equal for names that look equal, however their accents and spaces are stored."""
    return " ".join(unicodedata.normalize("NFC", str(name)).split())


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    plain = {each.casefold(): each for each in known}
    cutoff = cutoff if len(name) > 2 else min(cutoff, 0.5)
    close = get_close_matches(name.strip().casefold(), plain, 1, cutoff)
    return plain[close[0]] if close else None


def remedy(name: str, known: Iterable[str]) -> str:
    """The nearest valid name; if none is near, the others too."""
    names = list(known)
    if close := nearest(name, names):
        return f"did you mean {close!r}?"
    if len(names) > 12:
        return f"the nearest is {nearest(name, names, 0)!r}, of {first_few(names)}."
    return f"choose from {first_few(map(repr, names), 12)}." if names else "there is none to choose from."


def shown(value: Any) -> str:
    """A value roughly as TOML writes it."""
    text = "a table" if isinstance(value, dict) else json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."


class Table:
    """One table of the file. After ``read``, it holds the values that are valid."""

    def __init__(self, content: dict[str, Any], mistakes: list[str], path: str = "") -> None:
        self._content, self.mistakes, self.path = dict(content), mistakes, path
        self._values: dict[str, Any] = {}
        self._spelt: dict[str, str] = {}
        self._parent: Table | None = None
        self.sound = True  # neither it nor a table inside it has a mistake

    def read(self, required: Mapping[str, Kind], optional: Mapping[str, Kind] | None = None) -> None:
        kinds = {**required, **(optional or {})}
        for key in [key for key in self._content if key not in kinds and key not in self._values]:
            self._unknown(key, [*kinds, *self._values])
        for key, kind in kinds.items():
            if key in self._content:
                self._check(key, kind)
            elif key in required:
                self.wrong(key, f"This key is missing; give {kind.expected}.")

    def choose(self, key: str, names: Iterable[str], default: str | None = None) -> str | None:
        """The key that decides which others the table has. For a misspelt value, the nearest valid one."""
        kind = one_of(names)
        if key not in self._content and (spelt := nearest(key, self._content, 0.75)):
            self._unknown(spelt, [key])
        if key not in self._content and default is None:
            self.wrong(key, f"This key is missing; give {kind.expected}.")
            return None
        value = self._content.setdefault(key, default)
        self._check(key, kind)
        self._values[key] = nearest(value, kind.names) if TEXT.accepts(value) else None
        return self._values[key]

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        """The valid keys, in the order of the file."""
        return (key for key in self._content if key in self._values)

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self._values.get(key, default)

    def default(self, key: str, value: Any) -> None:
        if not self.has(key):
            self._values[key] = value

    def only(self, keys: Iterable[str]) -> dict[str, Any]:
        return {key: self._values[key] for key in keys if key in self._values}

    def has(self, key: str) -> bool:
        """Whether the key is written, whatever its value."""
        return key in self._content

    def exactly_one(self, *keys: str) -> str | None:
        given = [key for key in keys if self.has(key)]
        if len(given) == 1:
            return given[0]
        found = f"It has {' and '.join(given)}" if given else "A key is missing"
        self.wrong(None, f"{found}; give exactly one of {first_few(keys)}.")
        return None

    def table(self, key: str) -> "Table | None":
        value = self.get(key)
        return self.inner(key, value) if isinstance(value, dict) else None

    def inner(self, key: str, content: dict[str, Any]) -> "Table":
        """A table whose mistakes are listed under this key."""
        return self._inner(content, self._path_of(key))

    def tables(self, key: str) -> list["Table"]:
        """Those written as [[key]], counted from 1."""
        value = self.get(key, [])
        listed = value if isinstance(value, list) else [value]
        return [self._inner(each, f"{self._path_of(key)}[{n}]") for n, each in enumerate(listed, 1)]

    def named_tables(self, key: str) -> dict[str, "Table"]:
        """Those written as [key.NAME]. A plain [key] is the only one."""
        outer = self.table(key)
        if outer is None:
            return {}
        if not (outer._content and all(isinstance(each, dict) for each in outer._content.values())):
            return {key: outer}
        return {name: outer._inner(each, outer._path_of(name)) for name, each in outer._content.items()}

    def wrong(self, key: str | None, message: str) -> None:
        self.mistakes.append(f"{self.path if key is None else self._path_of(key)}: {message}")
        self.spoil()

    def refuse(self, key: str, message: str) -> None:
        """The key is a mistake whatever its value, which is not read any further."""
        self.wrong(key, message)
        self._content.pop(key)
        self._values.pop(key, None)

    def spoil(self) -> None:
        """Mark the table as unusable, for a mistake that is reported elsewhere."""
        self.sound = False
        if self._parent is not None:
            self._parent.spoil()

    @contextmanager
    def blaming(self, key: str | None = None) -> Iterator[None]:
        """What the package refuses inside the block is a mistake in this key."""
        try:
            yield
        except PlflabError as error:
            self.wrong(key, in_file_words(str(error)))

    def _unknown(self, key: str, known: list[str]) -> None:
        if self.path and key in _OF_THE_TOP:
            self.wrong(key, "This key belongs at the top of the file; move it above the first [table].")
            return
        self.wrong(key, f"There is no such key; {remedy(key, known)}")
        # Its value is checked under the name that was meant, so that one run shows all there is to mend.
        if (meant := nearest(key, known)) and meant not in self._content:
            self._content[meant], self._spelt[meant] = self._content.pop(key), key

    def _check(self, key: str, kind: Kind) -> None:
        value = self._content[key]
        if value == UNREADABLE:
            self.spoil()
        elif kind.accepts(value):
            self._values[key] = value
        elif isinstance(value, str) and kind.names:
            self.wrong(key, f"{shown(value)} is not known; {remedy(value, kind.names)}")
        else:
            quoted = isinstance(value, str) and re.fullmatch(r"[-+]?\.?\d[-+\d._e]*|true|false", value)
            is_date = re.fullmatch(r"\d+([-.]\d+){2}", str(value))
            advice = "write it without quotes" if quoted and not is_date else f"give {kind.expected}"
            self.wrong(key, f"It is {shown(value)}; {advice}.")

    def _path_of(self, key: str) -> str:
        key = self._spelt.get(key, key)
        key = key if re.fullmatch(r"[\w-]+", key) else shown(key)
        return f"{self.path}.{key}" if self.path else key

    def _inner(self, content: dict[str, Any], path: str) -> "Table":
        inner = Table(content, self.mistakes, path)
        inner._parent = self
        return inner
