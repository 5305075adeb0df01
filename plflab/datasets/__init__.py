"""PV, load, temperature, wind and EV charging: measured, synthetic or your own."""

from plflab.datasets.catalogue import NAMES, load, printed
from plflab.datasets.dataset import Dataset

__all__ = ["NAMES", "Dataset", "load", "printed"]
