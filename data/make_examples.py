"""Writes the synthetic network and measurements of the feeder example: python data/make_examples.py"""

from pathlib import Path

import pandapower as pp
import pandas as pd

from plflab import datasets

# Each street's direction, its houses, the km from one to the next, and its cable.
STREETS = {
    "Mill Lane": ((1, 0.35), 8, 0.055, "NAYY 4x120 SE"),
    "Church Road": ((-0.8, 0.6), 6, 0.04, "NAYY 4x150 SE"),
    "Farm Track": ((0.55, -0.8), 5, 0.08, "NAYY 4x50 SE"),
}


def feeder() -> pp.pandapowerNet:
    """An invented village at 0.4 kV. A cable's zero sequence is assumed to be four times its positive one."""
    net = pp.create_empty_network("Synthetic village feeder")
    grid = pp.create_bus(net, 20, "Grid", geodata=(-0.06, -0.06))
    station = pp.create_bus(net, 0.4, "Station", geodata=(0, 0))
    pp.create_ext_grid(net, grid, 1.03, s_sc_max_mva=100, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1.45, "mag0_percent": 1e6, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(
        net,
        grid,
        station,
        0.16,
        20,
        0.4,
        1.45,
        4,
        0.38,
        0.25,
        150,
        vector_group="Dyn",
        name="Station",
        **zero,
    )
    for street, ((east, north), houses, km, cable) in STREETS.items():
        before = station
        for number in range(1, houses + 1):
            name, place = f"{street} {number}", (round(east * km * number, 4), round(north * km * number, 4))
            bus = pp.create_bus(net, 0.4, name, geodata=place)
            pp.create_line(net, before, bus, km, cable, name=name)
            pp.create_load(net, bus, 0.003, 0.001, name=name)
            before = bus
    net.line["r0_ohm_per_km"], net.line["x0_ohm_per_km"] = (
        4 * net.line.r_ohm_per_km,
        4 * net.line.x_ohm_per_km,
    )
    net.line["c0_nf_per_km"] = net.line.c_nf_per_km
    net.std_types = {kind: {} for kind in net.std_types}
    net.line["std_type"] = None
    return net


def roofs() -> pd.DataFrame:
    """One summer of the synthetic PV sites, as roofs that peak at 10 kW."""
    frame = datasets.load("pv-sites-synthetic").frame.loc["2016-05":"2016-08"]
    frame = (10 * frame / frame.max()).round(2).rename(columns=lambda name: name.replace("pv", "roof"))
    return frame.rename_axis("time")


if __name__ == "__main__":
    folder = Path(__file__).parent / "examples"
    pp.to_json(feeder(), str(folder / "feeder.json"))
    roofs().to_csv(folder / "roofs_synthetic.csv", lineterminator="\n")
