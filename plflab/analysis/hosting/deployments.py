"""``random_deployments``: small plants at random buses, until a limit breaks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from plflab._core.types import Net, Seed
from plflab._core.values import seed_or_new
from plflab.analysis.hosting import output
from plflab.analysis.hosting.capacity import bus_labels
from plflab.analysis.hosting.conditions import InSamples
from plflab.analysis.hosting.plants import PHASES, Connection, Place, obstacles
from plflab.analysis.hosting.trials import FINE
from plflab.analysis.outage_list import outages_of
from plflab.errors import FailedSamplesWarning, PlflabError, first_few, noting, warn
from plflab.methods.options import one_of, whole
from plflab.operation.voltage_control import VoltageControl
from plflab.study.study import Study
from plflab.uncertainty.distributions import DistributionLike
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.marginals import Marginal
from plflab.uncertainty.wiring import check_is_network


def random_deployments(
    study: Study | Net,
    plant_mw: DistributionLike,
    buses: Hashable | Iterable[Hashable] | None = None,
    limits: Mapping[str, Any] | None = None,
    deployments: int = 2_000,
    seed: Seed = 1,
    *,
    profile: DistributionLike | str | Input = 1.0,
    kind: Literal["generation", "load"] = "generation",
    power_factor: float | None = None,
    phase: Literal["a", "b", "c", "random"] | None = None,
    control: bool | VoltageControl | None = None,
    mva_per_mw: float = 1.1,
    follows: str | Input | None = None,
    correlation: float | None = None,
    outages: str | Iterable[Any] | Mapping[str, Any] | None = None,
    max_plants: int = 1_000,
) -> pd.DataFrame:
    """Add small plants at random buses until a limit breaks, many times over.

    This gives the distribution of the whole network's hosting capacity when nobody chooses the places. Each
    deployment has one sample of the study's inputs and one value of the profile, which all its plants share.
    It ends at its first violation, or at the first load flow without a solution.

    Parameters
    ----------
    study : Study or pandapowerNet
        The network and its uncertain inputs, or a network as it is.
    plant_mw : distribution, array_like or float
        The size of one plant, in MW. A draw below 0 counts as 0.
    buses : list, optional
        The buses to draw from. One that is listed twice is twice as likely. By default, that of each load in
        service.
    limits : dict, optional
        Arguments of ``Result.risk``, such as ``{"max_vm_pu": 1.04}``.
    deployments : int, default 2000
        How many deployments to draw.
    seed : int or numpy.random.Generator, default 1
        Fixes the draws. None draws a new seed.
    profile : distribution, array_like, float or str, default 1
        The plants' output as a share of their size, as in ``hosting_capacity``.
    kind, power_factor, control, mva_per_mw, follows, correlation, outages : optional
        As in ``hosting_capacity``.
    phase : {"a", "b", "c", "random"}, optional
        The one phase of each plant, in a three-phase study. By default the plants are balanced.
    max_plants : int, default 1000
        A deployment that takes this many plants ends without a capacity.

    Returns
    -------
    pandas.DataFrame
        A row for each deployment. ``capacity_mw`` is the total of the ``plants`` that fit, and
        ``violating_mw`` includes the one that breaks a limit. Both are 0 if one is broken with no plant, and
        NaN if none broke. ``limited_by`` and ``element`` name the limit that is broken furthest, and
        ``outage`` its outage if there are any. ``attrs`` has the ``notes`` and the ``seed``.

    Examples
    --------
    >>> import plflab
    >>> net = plflab.load_network("case33bw")
    >>> found = plflab.random_deployments(net, 0.2, limits={"max_vm_pu": 1.05}, deployments=200)
    >>> found.limited_by.unique().tolist(), bool(5 < found.capacity_mw.median() < 7)
    (['over-voltage'], True)
    """
    if not isinstance(study, Study):
        check_is_network(study)
        study = Study(study, [])
    own, seed, count = study._problem, seed_or_new(seed), whole(1).checked("deployments", deployments)
    most, sizes = whole(1).checked("max_plants", max_plants), sizes_of(plant_mw)
    phase = None if phase is None else one_of((*PHASES, "random")).checked("phase", phase)
    connection = Connection.of(own, kind, power_factor, phase, control, mva_per_mw)
    own.review()
    with noting([]) as notes:
        drawn = places_of(study, buses, phase, connection)
        numbers = {place: number for number, place in enumerate(dict.fromkeys(drawn))}
        choices, values = np.array([numbers[each] for each in drawn]), own.draw("random", count, seed)
        shares = output.in_samples(
            own, values, profile, follows, correlation, np.random.default_rng([seed, 1])
        )
        conditions, listed = (
            InSamples(own, values, shares, 0.0),
            outages_of(own.elements, outages) if outages is not None else [],
        )
        trials = conditions.trials(list(numbers), connection, limits, listed)
        verdicts, rng = conditions.without_plant(), np.random.default_rng([seed, 2])
        at_once = int((verdicts != FINE).sum())
        installed, (fitted, total), plants = (
            np.zeros((count, len(numbers))),
            np.zeros((2, count)),
            np.zeros(count, int),
        )
        for _ in range(most):
            if not (left := np.flatnonzero(verdicts == FINE)).size:
                break
            # All deployments draw, so that those of another study with this seed get the same plants.
            where, scores = rng.choice(choices, count)[left], rng.standard_normal(count)[left]
            added = sizes.from_scores(scores).clip(0)
            installed[left, where] += added
            total[left] += added
            for part in np.array_split(left, -(-left.size // trials.width)):
                verdicts[part] = trials.verdicts(conditions.values(part), installed[part].T, shares[part])
            fits = left[verdicts[left] == FINE]
            fitted[fits], plants[fits] = total[fits], plants[fits] + 1
        unended = verdicts == FINE
        fitted[unended] = total[unended] = np.nan
        _warn_of_ends(count, at_once, int(unended.sum()), int(trials.failed(verdicts).sum()))
    table = pd.DataFrame({"capacity_mw": fitted, "violating_mw": total, "plants": plants})
    table = table.join(trials.causes(verdicts)).rename_axis("deployment")
    table.attrs = {"notes": tuple(dict.fromkeys([*notes, *trials.remarks(), *own.notes])), "seed": seed}
    return table


def sizes_of(plant_mw: DistributionLike) -> Marginal:
    sizes = output.marginal_of(plant_mw, "plant_mw")
    if not sizes.from_scores(np.zeros(1))[0] > 0:
        raise PlflabError(
            "plant_mw is mostly not above 0; give positive sizes, and kind='load' for consumers."
        )
    return sizes


def places_of(study: Study, buses: Any, phase: str | None, connection: Connection) -> list[Place]:
    own, phases = study._problem, PHASES if phase == "random" else (phase,)
    load = [own.net[table].query("in_service").bus for table in ("load", "asymmetric_load")]
    labels = np.concatenate(load).tolist() if buses is None else bus_labels(own.elements, buses)
    places = [Place(bus, each) for each in phases for bus in labels]
    barred = obstacles(own, list(dict.fromkeys(places)), connection)
    if not (free := [each for each in places if each not in barred]):
        raise PlflabError("No bus can take a plant; give buses= that are energised and are not the slack.")
    if barred:
        listed = first_few(dict.fromkeys(f"bus {each.bus}: {why}" for each, why in barred.items()), 4)
        warn(f"Some places get no plants ({listed}); leave them out of buses=.")
    return free


def _warn_of_ends(count: int, at_once: int, unended: int, failed: int) -> None:
    if at_once:
        warn(
            f"{at_once:,} of {count:,} deployments break a limit with no plant, and have the capacity 0; "
            "remove that violation, or give other limits=."
        )
    if unended:
        warn(
            f"{unended:,} of {count:,} deployments broke no limit, so their capacity is NaN and statistics "
            "of the others are too low; raise max_plants or plant_mw."
        )
    if failed:
        warn(
            f"{failed:,} of {count:,} deployments end without a load-flow solution, which counts as a "
            "violation; check that the branches have ratings.",
            FailedSamplesWarning,
        )
