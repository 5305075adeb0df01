"""PV, load, temperature, wind and EV charging: measured, synthetic or your own. See docs/data.md."""

from plflab.datasets.catalogue import NAMES, load, printed
from plflab.datasets.dataset import Dataset

__all__ = ["NAMES", "Dataset", "load", "printed"]
