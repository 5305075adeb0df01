"""From a grid of cells to the sessions of one file, each with the reason to discard it, if any."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from plflab._core.types import Bools, Floats
from plflab.io._tabular import zones
from plflab.io._tabular.clock import NEVER
from plflab.io._tabular.context import Hints, Log
from plflab.io._tabular.grid import CellGrid, CellTable, is_empty, pc
from plflab.io._tabular.numbers import is_missing, point_is_decimal
from plflab.io._tabular.rows import lacks_cells
from plflab.io.charging_logs import amounts
from plflab.io.charging_logs.columns import Chosen, Roles, find_roles, table_of
from plflab.io.charging_logs.times import Times, read_times


@dataclass(frozen=True)
class LogOptions:
    """The arguments that only ``read_sessions`` has, checked."""

    chosen: Chosen
    energy_unit: str | None
    duration_unit: str | None
    max_kw: float
    max_hours: float


def assemble(grid: CellGrid, hints: Hints, options: LogOptions, log: Log) -> pd.DataFrame:
    """All rows of the table, with their ``line`` and ``reason``, which is empty for a usable one."""
    table, titles = table_of(grid, hints, options.chosen, log)
    roles = find_roles(table, options.chosen, log)
    log.facts["columns"] = roles.described()
    times = read_times(table, roles, grid.zone or zones.in_titles(titles), hints, log)
    safe = point_is_decimal(grid, table[roles.moments["start"].names[0]])
    energy = amounts.read_energy(table, roles.energy, options.energy_unit, hints.decimal, safe, log)
    charging, connected = _durations(table, roles, times, hints, options, safe, log)
    # A session without energy may have taken no time. Any other needs some, or its power is infinite.
    own = (charging > 0) | ((charging == 0) & (energy == 0))
    duration = np.where(own | np.isnan(connected), charging, connected)

    def blank(names: list[str]) -> Bools:
        return np.any([is_missing(table[name]) for name in names], axis=0)

    no_start, no_end = times.instants["start"] == NEVER, np.isnan(duration)
    ends = [moment.names for role, moment in roles.moments.items() if role != "start"]
    ends += [[name] for role, name in roles.spans.items() if role != "idle"]
    faults = {
        **_misshapen(grid, table, roles.energy),
        "no start": no_start & blank(roles.moments["start"].names),
        "a time that the clock skipped": times.skipped["start"]
        | (no_end & np.any(list(times.skipped.values()), axis=0)),
        "an unreadable start": no_start,
        "no end or duration": no_end & np.all([blank(names) for names in ends], axis=0),
        "an unreadable end or duration": no_end,
        "an end before the start": duration < 0,
        "no energy": blank([roles.energy]),
        "an unreadable energy": np.isnan(energy),
        "a negative energy": energy < 0,
        "energy in no time": (duration == 0) & (energy > 0),
        f"a duration above max_hours={options.max_hours:g}": duration > options.max_hours,
        f"a power above max_kw={options.max_kw:g}": energy / options.max_kw > duration,
    }
    reason = np.select(list(faults.values()), list(faults), "")
    if stand_ins := np.count_nonzero(~own & (reason == "")):
        log.notes.append(f"{stand_ins} session(s) have no charging time, so their time plugged in stands in.")
    stay = times.hours_until("end")
    if len(lines := table.lines[amounts.outlasts(duration, stay) & (stay > 0) & (reason == "")]):
        log.warnings.append(
            f"{len(lines)} session(s) last longer than from their start to their end, first on "
            f"{log.at(lines[0])}, and were kept; check duration_unit=, or give end= to use the ends."
        )

    start = pd.DatetimeIndex(times.instants["start"].astype("M8[us]"), tz="UTC")
    frame = pd.DataFrame(
        {
            "start": start.tz_convert(zones.for_pandas(times.zone)),
            "duration_h": duration,
            "energy_kwh": energy,
            "connected_h": np.where(connected >= 0, connected, np.nan),
        }
    )
    if roles.station:
        frame["station"] = table[roles.station].to_pylist()
    return frame.assign(line=table.lines, reason=reason)


def _durations(
    table: CellTable, roles: Roles, times: Times, hints: Hints, options: LogOptions, safe: bool, log: Log
) -> tuple[Floats, Floats]:
    """The hours of charging and of being plugged in, NaN where the file does not tell."""
    stay, done = times.hours_until("end"), times.hours_until("done")
    unknown = np.full(len(stay), np.nan)
    spans = {}
    for role, name in roles.spans.items():
        # Idle time is no sure share of the stay, so the stay cannot tell its unit.
        within = unknown if role == "idle" else np.where(np.isnan(stay), done, stay)
        hours = amounts.read_hours(table, name, options.duration_unit, within, hints.decimal, safe, log)
        if hours is not None:
            spans[role] = hours
        elif role == "charging" or (role == "connected" and len(roles.moments) == 1):
            raise log.error(amounts.no_unit(table, name))
        else:
            log.warnings.append(f"A column was not used, as {amounts.no_unit(table, name)}")
    connected = _first(spans.get("connected", unknown), stay)
    # ACN-Data has sessions that are done charging a little after they were unplugged.
    done = np.where(done > connected, connected, done)
    return _first(spans.get("charging", unknown), done, connected - spans.get("idle", unknown)), connected


def _first(*choices: Floats) -> Floats:
    return np.select([np.isfinite(each) for each in choices], choices, np.nan)


def _misshapen(grid: CellGrid, table: CellTable, name: str) -> dict[str, Bools]:
    """Rows whose values may stand in the wrong columns, and repeated headers."""
    short = lacks_cells(grid, table)
    # Some programs leave out the empty cells that end a row. Then no row ends in one.
    trimmed = not is_empty(grid.cells.take(grid.starts[table.rows + 1] - 1)).any() and short[:-1].sum() > 1
    return {
        "the header again": pc.equal(table[name], name).to_numpy(zero_copy_only=False),
        "too many cells": grid.widths()[table.rows] > table.width,
        "too few cells": short & (grid.separator == " " or not trimmed),
    }
