"""Cut the files of this folder from the simbench package: python data/simbench/make_extract.py

It needs the extra plflab[simbench]. README.md names the version that the files come from.
"""

from pathlib import Path

import pandapower as pp
import pandas as pd

from plflab.io.networks.simbench_grids import SHIPPED, from_package


def decimals(values: pd.Series) -> int:
    """The fewest decimals that give every value back exactly."""
    return next(n for n in range(16) if ((values * 10**n).round() / 10**n).equals(values))


def main() -> None:
    folder = Path(__file__).parent
    net, relative = from_package(SHIPPED)
    (folder / f"{SHIPPED}.json").write_text(pp.to_json(net) + "\n", "utf-8", newline="\n")

    # Whole numbers pack to half the size of floats.
    places = {name: decimals(values) for name, values in relative.items()}
    whole = (relative * [10**n for n in places.values()]).round().astype("int64")
    whole.attrs["decimals"] = places
    whole.to_parquet(
        folder / f"{SHIPPED}.parquet",
        index=False,
        compression="brotli",
        compression_level=11,
        use_dictionary=False,
    )


if __name__ == "__main__":
    main()
