"""PV, load, temperature, wind and EV charging: measured, synthetic or your own. See docs/data.md."""

from plflab._datasets.catalogue import NAMES, load
from plflab._datasets.dataset import Dataset
from plflab._datasets.printed import printed

__all__ = ["NAMES", "Dataset", "load", "printed"]
