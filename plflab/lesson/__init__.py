"""What a notebook needs: the plot style, controls, named results and the ledger."""

from plflab.lesson.controls import checkbox, choice, slider
from plflab.lesson.figures import headline, start
from plflab.lesson.interaction import interact
from plflab.lesson.printed_numbers import ledger, published_file
from plflab.lesson.recording import record
from plflab.lesson.source_claims import claims
from plflab.lesson.uploads import upload
from plflab.plotting.style import COLOURS, RISK_CMAP

__all__ = [
    "COLOURS",
    "RISK_CMAP",
    "checkbox",
    "choice",
    "claims",
    "headline",
    "interact",
    "ledger",
    "published_file",
    "record",
    "slider",
    "start",
    "upload",
]
