"""On random networks, risk() is a count over runpp, and every method agrees with it or says why not."""

import copy
import warnings
from collections import defaultdict

import numpy as np
import pytest
from random_studies import random_study
from reference import runpp
from scipy import stats

import plflab
from plflab.methods import METHODS

NETWORK = ("under-voltage", "over-voltage", "overload")


def breaches(net, overload):
    """(event, table, row) of each limit of one solved network, and how far it is exceeded; NaN if unknown."""
    for row, vm in net.res_bus.vm_pu.items():
        yield ("under-voltage", "bus", row), net.bus.min_vm_pu[row] - vm
        yield ("over-voltage", "bus", row), vm - net.bus.max_vm_pu[row]
    for table, sides in {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": (), "switch": ()}.items():
        for row, own in net[table].iterrows():
            result = net[f"res_{table}"].loc[row]
            loading = result.loading_percent
            if overload == "power" and sides:
                mva = max(np.hypot(result[f"p_{side}_mw"], result[f"q_{side}_mvar"]) for side in sides)
                rated = (
                    own.sn_mva
                    if table == "trafo"
                    else np.sqrt(3) * net.bus.vn_kv[own.from_bus] * own.max_i_ka
                )
                loading = 100 * mva / (rated * own.df * own.parallel)
            yield ("overload", table, row), loading - own.get("max_loading_percent", 100)
    for table in ("gen", "ext_grid"):
        for row, own in net[table].iterrows():
            result, low, high = net[f"res_{table}"].loc[row], own.min_q_mvar, own.max_q_mvar
            if table == "gen" and not result.vm_pu > 0:
                continue
            if table == "gen" and own.reactive_capability_curve:
                curve = net.q_capability_curve_table
                low, high = (
                    np.interp(result.p_mw, curve.p_mw, curve[f"q_{end}_mvar"]) for end in ("min", "max")
                )
            yield ("reactive power too low", table, row), low - result.q_mvar - 1e-6
            yield ("reactive power too high", table, row), result.q_mvar - high - 1e-6
            if table == "ext_grid":
                yield ("slack power too low", table, row), own.min_p_mw - result.p_mw
                yield ("slack power too high", table, row), result.p_mw - own.max_p_mw


def solved_by_hand(study, net, samples, enforce_q_lims):
    for values in samples.to_numpy():
        sample = copy.deepcopy(net)
        for each, value in zip(study.inputs, values, strict=True):
            table, name = each.column.split(".")
            sample[table].at[each.row, name] = bool(value) if sample[table][name].dtype == bool else value
        yield runpp(sample, enforce_q_lims=enforce_q_lims)


@pytest.mark.filterwarnings("ignore::plflab.PlflabWarning")
@pytest.mark.parametrize("seed", range(6))
def test_risk_is_what_a_loop_over_runpp_counts(seed, tmp_path):
    study, net, options = random_study(seed, switching=seed % 3 == 1)
    kept = study.run(samples=6, seed=seed)
    kept.save(tmp_path / "kept.zip")
    results = [kept, plflab.load_result(tmp_path / "kept.zip")]
    if kept.solver == "compiled":
        results.append(study.run(samples=6, seed=seed, stream=True, limits={"overload": "power"}))
    solved = [each for each in solved_by_hand(study, net, kept.inputs, options["enforce_q_lims"]) if each]
    assert len(solved) == kept.samples - kept.failed

    for overload in ("current", "power"):
        excess = defaultdict(lambda: np.full(len(solved), np.nan))
        for number, sample in enumerate(solved):
            for key, value in breaches(sample, overload):
                excess[key][number] = value
        broken = {key: values > 0 for key, values in excess.items()}
        for key, values in excess.items():  # a bus that loses its supply has too low a voltage
            if key[0] == "under-voltage" and not np.isnan(values).all():
                broken[key] |= np.isnan(values)
        for result in results:
            risk = result.risk(overload=overload)
            found = risk.elements.set_index(["event", "table", "row"]).probability.to_dict()
            for key, flags in broken.items():
                assert np.nan_to_num(found.get(key, 0)) == pytest.approx(flags.mean()), key
            for event, probability in risk.system.probability.dropna().items():
                events = NETWORK if event == "any network limit" else [event]
                anywhere = np.any([flags for key, flags in broken.items() if key[0] in events], axis=0)
                assert probability == pytest.approx(anywhere.mean()), event

            live = np.any([each.res_bus.vm_pu.notna()[net.load.bus] for each in solved], axis=0)
            assert "never supplied" in repr(risk) or not (net.load.in_service & ~live).any()


@pytest.mark.parametrize("seed", range(4))
def test_every_method_agrees_with_monte_carlo_or_warns_or_refuses(seed):
    study = random_study(100 + seed)[0]
    with warnings.catch_warnings(action="ignore"):
        reference = study.run(samples=20_000, seed=seed)
    keys, outcomes = ["event", "table", "row"], []
    counted = reference.risk(confidence=1 - 1e-6)

    def asked(question):
        """The answer, or None if it came with a warning."""
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            answer = question()
        return None if any(issubclass(each.category, plflab.PlflabWarning) for each in said) else answer

    for method in sorted(METHODS.keys() - {"monte-carlo"}):
        options = {
            "clustered-cumulant": {"clusters": 6, "samples": 4_096},
            "cross-entropy": {"samples": 8_000},
        }
        try:
            with warnings.catch_warnings(action="ignore"):
                result = study.run(method, seed=seed + 1, **options.get(method, {}))
        except plflab.PlflabError as error:
            assert "monte-carlo" in str(error)
            continue
        if (risk := asked(result.risk)) is not None:
            for own, exact in (
                (risk.elements.set_index(keys), counted.elements.set_index(keys)),
                (risk.system, counted.system),
            ):
                exact = exact.loc[own.index]
                assert own.probability.isna().equals(exact.probability.isna()), method
                # What the guard's 4,096 load flows cannot tell from chance: six of their standard errors
                slack = 0.1 * exact.probability + 6 * np.sqrt(exact.probability.clip(1e-3) / 4_096)
                low, high = own.ci_low.fillna(own.probability), own.ci_high.fillna(own.probability)
                assert not ((high < exact.ci_low - slack) | (low > exact.ci_high + slack)).any(), method
            likeliest = risk.elements.groupby("event").probability.max().dropna()
            assert (risk.system.probability[likeliest.index] >= likeliest - 1e-12).all(), method
        outcomes.append(risk is not None)
        for variable, trifle in {"res_bus.vm_pu": 0.001, "res_line.loading_percent": 0.5}.items():
            if (quantile := asked(lambda r=result, v=variable: r.quantile(v, 0.95))) is not None:
                std = reference.std(variable)
                slack = np.maximum(0.4 * std.clip(0.1 * std.max()), 1.5 * trifle)
                levels = stats.binom.interval(1 - 1e-8, 4_096, 0.95)
                low, high = (reference.quantile(variable, level / 4_096) for level in levels)
                assert not ((quantile < low - slack) | (quantile > high + slack)).any(), (method, variable)
    assert any(outcomes)
