"""Networks: pandapower's built-in cases, and the files that users bring."""

from plflab.io.networks.load import load_network

__all__ = ["load_network"]
