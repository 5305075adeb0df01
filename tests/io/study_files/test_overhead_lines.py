"""[thermal.overhead_lines], with the weather as inputs and as profiles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plflab

pytestmark = pytest.mark.filterwarnings("ignore:Some of the lines' weather")

HEAD = 'version = 1\nnetwork = "case9"\n'
LINES = '[thermal.overhead_lines]\nconductor = "Drake"\nstandard = "ieee738"\nbundle = { 3 = 2 }\n'
THERMAL, RATING = plflab.OverheadLines("Drake", standard="ieee738", bundle={3: 2}), "res_line.rating_ka"


def loaded(folder, text):
    (folder / "study.toml").write_text(HEAD + text)
    return plflab.load_study(folder / "study.toml")


def expected(air, wind):
    inputs = {"ambient_c": air, "wind_speed_m_per_s": wind}
    return plflab.solve_batch(plflab.load_network("case9"), inputs, thermal=THERMAL)[RATING]


def test_the_weather_as_inputs(tmp_path):
    text = "".join(
        f'[[input]]\nsets = "{name}"\ndistribution = {{ kind = "uniform", loc = 0, scale = {most} }}\n'
        for name, most in (("ambient_c", 30), ("wind_speed_m_per_s", 4))
    )
    assert_allclose(loaded(tmp_path, text + LINES).study.solve()[RATING], expected([15], [2]))


def test_the_weather_from_a_file_reaches_the_report(tmp_path):
    times = pd.date_range("2025-07-01", periods=24, freq="h", name="time")
    weather = pd.DataFrame({"air": np.linspace(15, 35, 24), "wind": np.linspace(3, 0, 24)}, times)
    weather.to_csv(tmp_path / "weather.csv")
    text = '[profiles]\ntz = "UTC"\nambient_c = { file = "weather.csv", column = "air" }\n'
    text += 'wind_speed_m_per_s = { file = "weather.csv", column = "wind" }\n'
    result = loaded(tmp_path, text + LINES).run(tmp_path / "out", progress=False)
    assert_allclose(result.values(RATING), expected(weather.air, weather.wind), rtol=1e-6)
    assert "thermal overload" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('conductor = "Drak"', "did you mean 'Drake'"),
        ('conductor = "Drake"\nbundel = 2', "bundle"),
        ('conductor = { 77 = "Drake" }', "overhead_lines.conductor"),
        ('conductor = "Drake"\nemissivity = { 3 = "high" }', "emissivity"),
    ],
)
def test_a_mistake_is_named(tmp_path, line, message):
    with pytest.raises(plflab.PlflabError, match=message):
        loaded(tmp_path, f"loads = {{ cv = 0.05 }}\n[thermal.overhead_lines]\n{line}\n")
