"""Reading time series from the files that publishers and spreadsheets write.

``opening`` has ``source`` unpack a file, and ``delimited``, ``workbooks`` or ``frames`` turn it into a
``grid`` of text cells; ``layout`` finds the table in it; ``publishers`` adds what a known format leaves
unsaid; ``timing``, ``stamps``, ``intervals``, ``zones`` and ``clock`` make the index; ``numbers`` makes
the values; ``reshape`` and ``join`` arrange them. ``reader`` and ``assemble`` call these in turn.
"""

from plflab.io.timeseries.reader import read_timeseries

__all__ = ["read_timeseries"]
