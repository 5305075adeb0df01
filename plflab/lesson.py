"""What a notebook needs: the plot style, controls, named results and the ledger. See docs/notebooks.md."""

from plflab._lesson.claims import claims
from plflab._lesson.controls import checkbox, choice, slider
from plflab._lesson.figures import headline, start
from plflab._lesson.interact import interact
from plflab._lesson.ledger import ledger, published_file
from plflab._lesson.record import record
from plflab._lesson.upload import upload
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
