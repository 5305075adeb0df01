"""The one plot style, legible in grey and with any common colour blindness."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.rcsetup import cycler

# The palette of Okabe and Ito (2008), strongest contrast first. Yellow is faint on white, so it comes last.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]

# Each colour has its own dashes, so that no curve is told from another by colour alone.
_DASHES = [
    "-",
    "--",
    "-.",
    ":",
    (0, (7, 2)),
    (0, (5, 1.5, 1, 1.5, 1, 1.5)),
    (0, (2, 2)),
    (0, (8, 2, 3, 2)),
]

# Lightness falls steadily as the risk rises: yellow is safe, dark violet is at risk.
RISK_CMAP = "viridis_r"

# matplotlib types its keys as literals that differ between its releases.
SETTINGS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,  # voltages near 1 pu should read as themselves
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=COLOURS) + cycler(linestyle=_DASHES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "date.converter": "concise",
    "figure.constrained_layout.use": True,
    "figure.dpi": 100,
    "figure.facecolor": "white",
    "figure.figsize": (7.0, 3.6),
    "font.size": 10,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.6,
    "image.cmap": "viridis",
    "legend.edgecolor": "none",
    "legend.fontsize": 9,
    "legend.framealpha": 0.85,
    "legend.handlelength": 2.6,
    "lines.linewidth": 1.7,
}


def styled() -> AbstractContextManager[None]:
    """Draw in plflab's style inside the block, and leave the user's own settings as they were."""
    return matplotlib.rc_context(SETTINGS)
