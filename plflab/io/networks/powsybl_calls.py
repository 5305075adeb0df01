"""Calling pypowsybl, which reads PSS/E, CGMES and UCTE files and has a load flow of its own."""

import io
import logging
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import pandas as pd

from plflab.errors import PlflabError

Grid = Any  # a pypowsybl.network.Network

# The load flow that runpp does by default: every set-point holds, and the slack takes all of the imbalance.
_PLAIN = {
    "slackBusSelectionMode": "NAME",
    "generatorsWithZeroMwTargetAreNotStarted": "false",
    "minPlausibleTargetVoltage": "0.1",
    "maxPlausibleTargetVoltage": "10",
    "minRealisticVoltage": "0.1",
    "maxRealisticVoltage": "10",
    "newtonRaphsonConvEpsPerEq": "1e-7",
    "svcVoltageMonitoring": "false",
}


def read_grid(texts: dict[str, str], source: str, kind: str) -> Grid:
    """The grid in these files, by name. They are given in memory, so pypowsybl sees no file beside them."""
    try:
        import pypowsybl
    except ImportError as error:
        raise PlflabError(
            f"{source} needs the converter pypowsybl, which cannot be imported ({error}); "
            "install the extra plflab[formats], or run: pip install 'pypowsybl==1.17.*'"
        ) from error
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
    options = {"iidm.import.cgmes.cgm-with-subnetworks": "false"}
    try:
        with _logged_errors() as log:
            grid = pypowsybl.network.load_from_binary_buffers([packed], options)
    except pypowsybl.PyPowsyblError as error:
        # The error may say no more than "Parsing error", while the log has its cause.
        cause = [str(error), *re.findall(r"^Caused by: (.*)", log.getvalue(), re.MULTILINE)][-1]
        cause = cause.replace("For input string:", "a number was expected in place of")
        reason = re.sub(r"(\w+\.)+\w+(Exception|Error):? ?", "", cause).strip().partition("\n")[0][:300]
        raise PlflabError(
            f"{source} cannot be read as {kind} (pypowsybl says: {reason or error}); "
            "check that it is complete, or export it again."
        ) from None
    grid.per_unit = False
    return grid


def table(grid: Grid, name: str) -> pd.DataFrame:
    """All columns of a kind of element. Each has a name: the one in the file, or else its identifier."""
    rows = getattr(grid, f"get_{name}")(all_attributes=True)
    names = pd.Series(rows.index.str.strip(), rows.index, dtype=object)
    for column in ("geographicalName", "name", "elementName"):  # UCTE has the first and the last
        if column in rows:
            given = rows[column].fillna("").astype(str).str.strip()
            names = given.where(given != "", names)
    return rows.assign(name=names)


def splits_magnetising(grid: Grid) -> bool:
    """Whether a transformer's admittance to earth is shared by its ends. PSS/E and UCTE have it at one."""
    return bool(grid.source_format == "CGMES")


def solve(grid: Grid, slack_buses: list[str]) -> bool:
    """Solve in place, and say whether every island with a slack has converged."""
    from pypowsybl import PyPowsyblError, loadflow

    for start in (loadflow.VoltageInitMode.DC_VALUES, loadflow.VoltageInitMode.PREVIOUS_VALUES):
        options = loadflow.Parameters(
            voltage_init_mode=start,
            use_reactive_limits=False,
            distributed_slack=False,
            read_slack_bus=False,
            write_slack_bus=False,
            twt_split_shunt_admittance=splits_magnetising(grid),
            hvdc_ac_emulation=False,
            component_mode=loadflow.ComponentMode.ALL_CONNECTED,
            provider_parameters=_PLAIN | {"slackBusesIds": ",".join(slack_buses)},
        )
        try:
            with _without_stderr():
                islands = loadflow.run_ac(grid, options, provider="OpenLoadFlow")
        except PyPowsyblError:
            continue
        if sum(each.status == loadflow.ComponentStatus.CONVERGED for each in islands) >= len(slack_buses):
            return True
    return False


@contextmanager
def _logged_errors() -> Iterator[io.StringIO]:
    """Collect pypowsybl's records of errors, in place of showing or dropping them."""
    logger, log = logging.getLogger("powsybl"), io.StringIO()
    before = logger.handlers, logger.propagate, logger.level, logging.root.manager.disable
    logger.handlers, logger.propagate = [logging.StreamHandler(log)], False
    logger.setLevel(logging.ERROR)
    logging.disable(logging.WARNING)
    try:
        yield log
    finally:
        logger.handlers, logger.propagate = before[:2]
        logger.setLevel(before[2])
        logging.disable(before[3])


@contextmanager
def _without_stderr() -> Iterator[None]:
    """The first load flow writes Java's notices about native libraries straight to the process's stream."""
    with ExitStack() as undo:
        with suppress(OSError):  # a process may have no such stream
            undo.callback(os.close, kept := os.dup(2))
            undo.callback(os.close, nowhere := os.open(os.devnull, os.O_WRONLY))
            undo.callback(os.dup2, kept, 2)
            os.dup2(nowhere, 2)
        yield
