"""From a file to TOML's tables, going on past a value that cannot be parsed."""

import re
import tomllib
from pathlib import Path
from typing import Any

from plflab.io.study_files.keys import StudyFileError

_MOST_ERRORS = 20
_MOST_LEVELS = 32
_MOST_SEARCHED = 200_000  # letters; finding where a statement starts can take 200 readings of the text
_USUAL_REMEDY = "write key = value, and close each quote and bracket"
_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_PART}\.){{{_MOST_LEVELS + 1}}}", re.MULTILINE)
_KEY = re.compile(r"\s*([\w.-]+)\s*=")
_HEADER = re.compile(r"\s*\[\[?\s*[A-Za-z_][^,\]]*\]\]?\s*(#.*)?$")
_REMEDIES = (
    (r"^```", "delete the lines of backticks"),
    (r"[“”„‘’]", "use straight quotes"),
    (r"[\u00a0\u200b\u202f\u2212\u2013]", "type its spaces and minus signs again, as plain ones"),
    (r'"[^"]*\\', "write a path with / in place of \\"),
    (r"\b(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write a decimal point, and no separator of thousands"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotes"),
)


def parsed(path: Path, text: str, mistakes: list[str]) -> dict[str, Any]:
    lines = text.split("\n")
    for _ in range(_MOST_ERRORS):
        try:
            return _loaded("\n".join(lines))
        except RecursionError:
            mistakes.append(
                f"Its keys or brackets are nested too deeply, beyond the limit of {_MOST_LEVELS} levels; "
                "check that it is the right file."
            )
            break
        except ValueError as error:
            if len(text) > _MOST_SEARCHED:
                mistakes.append(f"This is not TOML ({error}); {_USUAL_REMEDY}.")
                break
            if not _set_aside(lines, str(error), mistakes):
                break
    raise StudyFileError.of(path, mistakes)


def _loaded(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):  # tomllib's memory grows with the square of a key's parts
        raise RecursionError
    document = tomllib.loads(text)
    level: list[Any] = [document]
    for _ in range(_MOST_LEVELS):
        inside = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inside for value in values if isinstance(value, dict | list)]
    if level:
        raise RecursionError
    return document


def _set_aside(lines: list[str], error: str, mistakes: list[str]) -> bool:
    """Report the statement with this error, and blank its value.

    False if what follows has no meaning then.
    """
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", error)
    last = int(place[1]) - 1 if place and place[1] else len(lines) - 1
    first = next((n for n in range(last, max(last - 200, 0), -1) if _is_toml(lines[:n])), 0)
    end = next(
        (n for n in range(first + 1, len(lines)) if _KEY.match(lines[n]) or _HEADER.match(lines[n])),
        len(lines),
    )
    key, statement = _KEY.match(lines[first]), lines[first].strip()
    remedies = (remedy for pattern, remedy in _REMEDIES if re.search(pattern, statement))
    remedy = next(remedies, _USUAL_REMEDY)
    if re.search("overwrite|twice|redefine", error):
        remedy = "give each key and each [table] once, and a repeated table as [[table]]"
    cause = error[: place.start()] if place else error
    mistakes.append(f"line {first + 1}, {statement[:60]!r}: This is not TOML ({cause}); {remedy}.")
    if key is None:
        return False
    lines[first:end] = [f'{key[1]} = "\\u0000"', *[""] * (end - first - 1)]
    if not _is_toml(lines[: first + 1]):  # the key is given twice
        lines[first] = ""
    return True


def _is_toml(lines: list[str]) -> bool:
    try:
        tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError):
        return False
    return True
