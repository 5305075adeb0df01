"""Reading logs of EV charging sessions, with the parts of ``timeseries``.

``records`` turns JSON into a grid of cells; ``columns`` finds the table and what its columns mean;
``times`` and ``place`` make local times; ``swaps`` mends swapped days and months; ``amounts`` makes hours and
kWh; ``assemble`` joins these.
``reader`` calls them in turn, and accounts for the rows that are left out.
"""

from plflab.io.charging_logs.reader import read_sessions

__all__ = ["read_sessions"]
