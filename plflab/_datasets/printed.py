"""The tables that the sources print."""

import pandas as pd

from plflab._core.installation import shipped
from plflab.errors import PlflabError, suggest


def printed(name: str) -> pd.DataFrame:
    """A table as its source prints it, such as ``"prusty_table_2_2"``. data/tables/README.md lists them."""
    paths = {path.stem: path for path in sorted((shipped("data") / "tables").glob("*.csv"))}
    if not isinstance(name, str) or name not in paths:
        raise PlflabError(f"There is no printed table {name!r}; {suggest(name, paths)}")
    return pd.read_csv(paths[name], index_col=0)
