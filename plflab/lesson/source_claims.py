"""What the sources claim in words, and whether it holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from plflab._core.values import short_repr
from plflab.errors import PlflabError, suggest
from plflab.lesson import recording
from plflab.lesson.ledger_files import Entry, ledger_folder, read_entries

HOLDS = "holds"
FAILS = "does not hold"
UNTESTED = "cannot be tested"
WITH_STAND_INS = " with stand-ins"


@dataclass(frozen=True)
class SourceClaim(Entry):
    """One of a source's main claims, in our words, and the test that a notebook puts it to."""

    chapter: str
    claim: str
    test: str = ""
    stand_in: str = ""
    untestable: str = ""

    def check(self, place: str) -> None:
        if bool(self.test) == bool(self.untestable):
            raise PlflabError(f"{place} must have a test or else say why it is untestable; fill in one.")

    def verdict(self, holds: float | None) -> str:
        if holds is None:
            return UNTESTED
        return (HOLDS if holds else FAILS) + (WITH_STAND_INS if self.stand_in else "")

    def beside(self, holds: float | None) -> dict[str, str]:
        """The claim as a reader sees it."""
        stand_in = f" Stand-ins: {self.stand_in.rstrip('.')}." if self.stand_in else ""
        return {
            "Source": self.source,
            "Chapter": self.chapter,
            "Claim": self.claim,
            "Verdict": self.verdict(holds),
            "Test": f"{(self.test or self.untestable).rstrip('.')}.{stand_in}",
        }


def claims(outcomes: Mapping[str, bool | None]) -> pd.DataFrame:
    """Set the sources' claims beside the outcomes of our tests.

    Parameters
    ----------
    outcomes : dict of str to bool or None
        For the id of a row in ``data/ledger/claims``, whether the claim passed the test that the row
        describes. ``None`` is for a claim that the row calls untestable.

    Returns
    -------
    pandas.DataFrame
        One row for each claim, with its verdict and its test.

    Examples
    --------
    >>> from plflab import lesson
    >>> errors = {"single point": 0.046, "clustered": 0.013}
    >>> table = lesson.claims({"le-claim-clusters": errors["clustered"] < errors["single point"]})
    >>> table["Verdict"].tolist()
    ['holds with stand-ins']
    """
    if not isinstance(outcomes, Mapping) or not outcomes:
        raise PlflabError(
            f"The claims are given {short_repr(outcomes)}; pass a dict from ids to True or False."
        )
    known = read_claims(ledger_folder())
    lines = []
    for key, holds in outcomes.items():
        if key not in known:
            raise PlflabError(f"The ledger has no claim {key!r}; {suggest(key, known)}")
        claim = known[key]
        if not (holds is None if claim.untestable else isinstance(holds, bool | np.bool_)):
            wanted = "None, since it cannot be tested" if claim.untestable else "True or False"
            raise PlflabError(f"The outcome of the claim {key!r} is {short_repr(holds)}; give {wanted}.")
        value = None if holds is None else float(holds)
        recording.send("ledger", key, value=value, tolerance=0, verdict=claim.verdict(value))
        lines.append(claim.beside(value))
    return pd.DataFrame(lines).set_index(["Source", "Chapter"])


def read_claims(ledger: Path) -> dict[str, SourceClaim]:
    """The claims that go with the ledger in this folder, by id."""
    return read_entries(ledger / "claims", SourceClaim)
