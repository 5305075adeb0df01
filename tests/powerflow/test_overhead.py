"""Overhead lines against linerate, the standards' examples, runpp and pandapower's own model."""

import warnings

import linerate
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import empty, runpp
from scipy import stats
from through_time import hours

import plflab
from plflab import Input, OverheadLines, PlflabError, PlflabWarning
from plflab.powerflow.overhead import _catalogue

T, RATING, AMPS = "res_line.temperature_degree_celsius", "res_line.rating_ka", "res_line.i_ka"
NAMES = AIR, WIND, ANGLE, SUN = (
    "ambient_c",
    "wind_speed_m_per_s",
    "wind_angle_degree",
    "solar_radiation_w_per_sq_m",
)
DRAKE = {"diameter_mm": 28.1, "strand_mm": 4.4, "r_25_ohm_per_km": 0.07283, "r_75_ohm_per_km": 0.08688}


def one_line(km=1, kv=110, **line):
    """Without charging, so that the current is the same all along it."""
    net = empty()
    pp.create_buses(net, 2, kv)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, km, 0.0714, 0.4, 0, **{"max_i_ka": 0.2, **line})
    pp.create_load(net, 1, 100)
    return net


def mixed():
    """Two overhead lines in a ring with a cable, and a transformer."""
    net = empty()
    pp.create_buses(net, 4, [110, 110, 110, 20])
    pp.create_ext_grid(net, 0, 1.03)
    pp.create_line(net, 0, 1, 20, "243-AL1/39-ST1A 110.0", index=7)
    pp.create_line(net, 1, 2, 5, "N2XS(FL)2Y 1x300 RM/35 64/110 kV", index=2)
    pp.create_line(net, 0, 2, 30, "149-AL1/24-ST1A 110.0", index=4, parallel=2)
    pp.create_transformer(net, 2, 3, "63 MVA 110/20 kV")
    pp.create_loads(net, [1, 3], [70, 45], [10, 5])
    return net


def weather(samples, seed=0):
    """A quarter has no wind, and a quarter has it almost along the line."""
    rng = np.random.default_rng(seed)
    speed = rng.weibull(1.2, samples) * 2.5 * (rng.random(samples) > 0.25)
    angle = np.where(rng.random(samples) < 0.25, rng.uniform(0, 5, samples), rng.uniform(-180, 360, samples))
    sun = rng.uniform(-400, 1200, samples).clip(0)
    return dict(zip(NAMES, [rng.uniform(-25, 45, samples), speed, angle, sun], strict=True))


def by_linerate(data, given, standard="cigre601", surface=0.8, altitude=0, slope=0, **options):
    diameter, strand, cool, warm = (data[name] / 1e3 for name in DRAKE)
    conductor = linerate.Conductor(0, diameter, strand, surface, surface, 25, 75, cool, warm, np.nan, 1, 0, 1)
    drop = 500.4 * np.tan(np.radians(slope))  # the span is 1 km long, and points north
    towers = linerate.Tower(0, -0.0045, altitude - drop), linerate.Tower(0, 0.0045, altitude + drop)
    air, speed, angle, sun = (np.asarray(given[name], float) for name in NAMES)

    class Model(linerate.Cigre601 if standard == "cigre601" else linerate.IEEE738):
        def compute_global_radiation_intensity(self):
            return sun

        def compute_convective_cooling(self, conductor_temperature):  # IEEE's has no value below the air's
            return super().compute_convective_cooling(np.maximum(conductor_temperature, air))

    now = linerate.Weather(air, np.radians(angle), speed, 0.1)
    return Model(linerate.Span(conductor, *towers, 1), now, np.datetime64("2025-06-10"), **options)


def assert_balanced(model, ka, temperature, within=0.5):
    """linerate's heat balance has a root within so many kelvin. Near CIGRE's jump it can have two."""
    near = temperature + np.linspace(-within, within, 11)[:, None]
    balance = np.array([model.compute_heat_balance(each, 1e3 * ka) for each in near])
    assert ((balance.max(axis=0) >= 0) & (balance.min(axis=0) <= 0)).all()


@pytest.mark.parametrize(
    ("conductor", "options", "conditions", "amperes"),
    [
        ("Drake", {}, (40, 0.61, 60, 1210), 976),
        (
            DRAKE | {"strand_mm": 2.2},
            {"emissivity": 0.9, "absorptivity": 0.9, "altitude_m": 500, "inclination_degree": 10},
            (20, 1.66, 80, 13.7 / 0.9 / 0.0281),
            1504,
        ),
        ("Drake", {"standard": "ieee738"}, (40, 0.61, 90, 22.44 / 0.8 / 0.0281), 1025.5),
    ],
    ids=["CIGRE A", "CIGRE B", "IEEE"],
)
def test_the_examples_of_the_standards(conductor, options, conditions, amperes):
    inputs = {name: [value] for name, value in zip(NAMES, conditions, strict=True)}
    thermal = OverheadLines(conductor, max_temperature_c=100, **options)
    assert 1e3 * plflab.solve_batch(one_line(), inputs, thermal=thermal)[RATING].item() == pytest.approx(
        amperes, abs=1.5
    )


@pytest.mark.parametrize("standard", ["cigre601", "ieee738"])
@pytest.mark.parametrize("name", ["Drake", "34-AL1/6-ST1A", "149-AL1/24-ST1A", "679-AL1/86-ST1A"])
def test_the_temperature_and_the_rating_are_linerate_s(name, standard):
    data, inputs = _catalogue().loc[name], weather(2_000)
    model = by_linerate(data, inputs, standard)
    rated = model.compute_steady_state_ampacity(80, tolerance=1e-3) / 1e3
    load = np.random.default_rng(1).uniform(0, 1.6, rated.size) * rated * 110 * 3**0.5
    batch = plflab.solve_batch(
        one_line(), inputs | {"load.p_mw": load[:, None]}, thermal=OverheadLines(name, standard=standard)
    )
    assert batch.converged.all() and batch[T].max() > 150
    assert_balanced(model, batch[AMPS][:, 0], batch[T][:, 0])
    assert_balanced(model, batch[RATING][:, 0], np.full(rated.size, 80.0))
    brisk = inputs[WIND] > 0.35
    assert_allclose(batch[RATING][brisk, 0], rated[brisk], rtol=3e-3)
    assert ((batch[T] > 80) == (batch[AMPS] > batch[RATING]))[brisk | (inputs[WIND] == 0)].all()


@given(
    st.integers(0, 999),
    st.floats(0.2, 1),
    st.floats(0, 3000),
    st.floats(0, 60),
    st.integers(1, 3),
    st.integers(1, 2),
)
def test_the_settings_are_linerate_s(seed, surface, altitude, slope, bundle, parallel):
    inputs, own = (
        weather(50, seed),
        {"altitude_m": altitude, "inclination_degree": slope, "max_reynolds": 50_000},
    )
    thermal = OverheadLines("Drake", emissivity=surface, absorptivity=surface, bundle=bundle, **own)
    net = one_line(parallel=parallel)
    net.load["p_mw"] = 140.0 * bundle * parallel
    batch = plflab.solve_batch(net, inputs, thermal=thermal)
    model = by_linerate(DRAKE, inputs, "cigre601", surface, altitude, slope, max_reynolds_number=50_000)
    assert_balanced(model, batch[AMPS][:, 0] / bundle / parallel, batch[T][:, 0])


def test_the_load_flow_has_the_warm_resistances():
    net, inputs = mixed(), weather(3)
    net.trafo["vkr_percent"] = 0.0
    batch = plflab.solve_batch(net, inputs, thermal=OverheadLines())
    ohm = batch["res_line.r_ohm_per_km"]
    assert_allclose(ohm[:, 0], 0.1188 * (1 + 4.03e-3 * (batch[T][:, 0] - 20)), rtol=1e-4)
    for sample in range(3):
        solved = runpp(net, {"line.r_ohm_per_km": ohm}, sample)
        assert_allclose(batch["res_bus.vm_pu"][sample], solved.res_bus.vm_pu, atol=1e-7)


def test_cables_and_transformers_keep_their_model():
    net, others = mixed(), plflab.Thermal(rated_rise_c=50)
    net.line.loc[4, "in_service"], net.line["c_nf_per_km"] = False, 0.0
    batch = plflab.solve_batch(net, inputs := weather(5), thermal=OverheadLines(others=others))
    warm = inputs[AIR] + 228.1
    share = 50 / (40 + 50 + 228.1) * (batch["res_line.loading_percent"][:, 1] / 100) ** 2
    assert_allclose(batch[T][:, 1], warm / (1 - share) - 228.1, atol=1e-4)
    assert_allclose(batch[RATING][:, 1], net.line.max_i_ka[2])
    idle = by_linerate(_catalogue().loc["149-AL1/24-ST1A"], inputs)
    assert_balanced(idle, np.zeros(5), batch[T][:, 2])  # the sun warms the line that is off


def test_a_line_s_own_weather_comes_first():
    net, inputs = mixed(), weather(4)
    net.line[ANGLE] = [np.nan, np.nan, 10.0]
    own = pd.DataFrame({7: inputs[WIND] + 1, 2: np.nan, 4: np.nan})
    batch = plflab.solve_batch(net, inputs | {f"line.{WIND}": own}, thermal=OverheadLines())
    for row, name, changed, circuits in (
        (0, "243-AL1/39-ST1A", {WIND: own[7]}, 1),
        (2, "149-AL1/24-ST1A", {ANGLE: [10] * 4}, 2),
    ):
        expected = by_linerate(_catalogue().loc[name], inputs | changed).compute_steady_state_ampacity(
            80, tolerance=1e-3
        )
        assert_allclose(1e3 * batch[RATING][:, row], circuits * expected, rtol=3e-3)


@pytest.mark.parametrize(
    "more", [{}, {"line.in_service": [[1, 1, 1], [1, 1, 0], [1, 0, 1]]}, {"line.df": [[0.5] * 3] * 3}]
)
def test_the_compiled_solver_agrees_with_the_loop_around_runpp(more):
    net, inputs = mixed(), weather(3, 2) | more
    fast = plflab.solve_batch(net, inputs, thermal=OverheadLines())
    with pytest.warns(plflab.SlowSolverWarning):
        slow = plflab.solve_batch(
            net, inputs | {"line.length_km": [net.line.length_km] * 3}, thermal=OverheadLines()
        )
    for variable, tolerance in ((T, 1e-4), (RATING, 1e-9), ("res_bus.vm_pu", 1e-7)):
        assert_allclose(fast[variable], slow[variable], atol=tolerance)


def test_pandapower_s_own_model_is_near():
    """It has the simpler convection of Ngoko and others (2019), so a few kelvin are to be expected."""
    net = one_line(
        30,
        tdpf=True,
        alpha=1 / 254.2,
        conductor_outer_diameter_m=0.0281,
        emissivity=0.8,
        solar_absorptivity=0.8,
    )
    net.load["p_mw"] = 150.0
    for conditions in ((35, 0.6, 45, 900), (10, 2, 90, 0), (25, 1, 20, 500)):
        net.line[["air_temperature_degree_celsius", *NAMES[1:]]] = conditions
        theirs = runpp(net, tdpf=True)
        ours = plflab.solve_batch(net, {}, thermal=OverheadLines("Drake", standard="ieee738"))
        rise = ours[T].item() - conditions[0]
        assert theirs.res_line.temperature_degree_celsius.item() - conditions[0] == pytest.approx(
            rise, rel=0.03
        )
        assert_allclose(ours["res_bus.vm_pu"][0], theirs.res_bus.vm_pu, atol=3e-4)


def test_the_catalogue_gives_about_the_ratings_of_pandapower_s_types():
    """Those are for 80 °C, in air of 35 °C with a wind of 0.6 m/s and sun."""
    net = empty()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    for name in (each for each in net.std_types["line"] if each.split()[0] in _catalogue().index):
        pp.create_line(net, 0, 1, 1, name)
    assert set(net.line.std_type.str.split().str[0]) == set(_catalogue().index) - {"Drake"}
    inputs = {name: [value] for name, value in zip(NAMES, (35, 0.6, 90, 900), strict=True)}
    assert_allclose(
        plflab.solve_batch(net, inputs, thermal=OverheadLines())[RATING][0], net.line.max_i_ka, rtol=0.11
    )


def study(net=None, **options):
    inputs = [
        Input("load.p_mw", 0, stats.norm(150, 5)),
        Input(AIR, None, stats.norm(30, 3)),
        Input(WIND, None, stats.uniform(0.8, 0.4)),
        Input(ANGLE, None, stats.uniform(50, 20)),
        Input(f"line.{SUN}", 0, stats.uniform(600, 300)),
    ]
    return plflab.Study(
        net or one_line(20), inputs, **{"thermal": OverheadLines("Drake", max_temperature_c=66), **options}
    )


def test_thermal_overload_goes_by_the_conductor_s_limit(tmp_path):
    result = study(one_line(20, max_i_ka=np.nan), correlation=0.3).run(samples=2_000, seed=1)
    beyond = (result.values(AMPS) > result.values(RATING)).to_numpy().mean()
    assert 0.02 < beyond < 0.98
    result.save(tmp_path / "result.zip")
    for each in (result, plflab.load_result(tmp_path / "result.zip")):
        assert each.risk().system.probability["thermal overload"] == pytest.approx(beyond)


def test_the_sensitivities_are_linerate_s_slopes():
    found, centre = plflab.sensitivities(study()), dict(zip(NAMES, (30, 1, 60, 750), strict=True))
    for name, column, step in zip(NAMES, [*NAMES[:3], f"line.{SUN}[0]"], (1, 0.02, 1, 10), strict=True):
        both = {key: value + step * np.array([1, -1]) * (key == name) for key, value in centre.items()}
        up, down = by_linerate(DRAKE, both).compute_steady_state_ampacity(66, tolerance=1e-7) / 1e3
        assert found[RATING].loc[0, column] == pytest.approx((up - down) / (2 * step), rel=5e-3)


@pytest.mark.parametrize(
    "method", ["linear", "cumulant", "point-estimate", "clustered-cumulant", "polynomial-chaos"]
)
def test_the_analytic_methods_cover_the_weather(method):
    exact = study().run(samples=20_000, seed=1)
    with warnings.catch_warnings(action="ignore", category=plflab.ApproximationWarning):
        result = study().run(method, seed=1)
        for variable in (T, RATING):
            spread = exact.std(variable)[0]
            assert result.mean(variable)[0] == pytest.approx(exact.mean(variable)[0], abs=0.1 * spread)
            assert result.std(variable)[0] == pytest.approx(spread, rel=0.05)


def test_the_weather_can_come_through_time():
    inputs = weather(48)
    profiles = {name: pd.Series(values, hours(48)) for name, values in inputs.items()}
    result = plflab.run_timeseries(mixed(), profiles, thermal=OverheadLines(max_temperature_c=45))
    expected = plflab.solve_batch(mixed(), inputs, thermal=OverheadLines())[T]
    assert_allclose(result.values(T), expected, atol=1e-4)
    assert result.durations().hours["thermal overload"] >= (expected[:, [0, 2]] > 45).any(axis=1).sum() > 0


@pytest.mark.parametrize(
    ("net", "inputs", "thermal", "message"),
    [
        (one_line(), {AIR: [20], WIND: [1]}, OverheadLines("Drake"), f"stands in: {ANGLE} = 45, {SUN} = 900"),
        (one_line(), weather(1), plflab.Thermal(), "no effect without a model of overhead lines"),
        (one_line(max_i_ka=3), weather(1), OverheadLines("Drake"), "give bundle="),
        (mixed(), weather(1), OverheadLines({7: "Drake"}), "overhead line 4 has no conductor"),
    ],
)
def test_what_is_assumed_is_said(net, inputs, thermal, message):
    with pytest.warns(PlflabWarning, match=message):
        plflab.solve_batch(net, inputs, thermal=thermal)


@pytest.mark.parametrize(
    ("options", "inputs", "message"),
    [
        ({"conductor": "Drak"}, {}, "did you mean 'Drake'"),
        ({"conductor": None}, {}, "No line has a std_type"),
        ({"conductor": {5: "Drake"}}, {}, "net.line has no row 5"),
        ({"conductor": {"diameter_mm": 28}}, {}, "a number for each of"),
        ({"conductor": DRAKE | {"diameter_mm": 0.0281}}, {}, "2 to 100 mm"),
        ({"conductor": DRAKE | {"r_25_ohm_per_km": 7e-5}}, {}, "give both in Ω/km"),
        ({"standard": "cigre"}, {}, "did you mean 'cigre601'"),
        ({"bundle": 1.5}, {}, "bundle is 1.5 for line 0; give a whole number"),
        ({"emissivity": 80}, {}, "emissivity is 80"),
        ({"max_temperature_c": 353}, {}, "max_temperature_c is 353"),
        ({"max_temperature_c": {3: 90}}, {}, "do not match"),
        ({"others": 5}, {}, r"give plflab.Thermal\(\)"),
        ({}, {WIND: [-1]}, "give m/s, from 0"),
        ({}, {f"line.{SUN}": [[9999]]}, "give W/m²"),
        ({}, {WIND: [np.nan]}, "is nan in sample 0"),
    ],
)
def test_a_fault_is_named(options, inputs, message):
    with pytest.raises(PlflabError, match=message):
        plflab.solve_batch(
            one_line(), weather(1) | inputs, thermal=OverheadLines(**{"conductor": "Drake", **options})
        )
