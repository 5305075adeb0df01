"""From measured time series to residuals and scenarios (Prusty 2019, chapter 2)."""

from plflab.series.cleaned import Cleaned
from plflab.series.cleaning import clean
from plflab.series.forecast_scores import compare_scenarios, crps
from plflab.series.hourly import HourlyFits, by_hour
from plflab.series.paths import PathModel
from plflab.series.pv import PVFit, fit_pv, sun_angles
from plflab.series.scenarios import ScenarioModel
from plflab.series.seasonal import SeasonalFit, seasonal_models
from plflab.series.seasonal_terms import dominant_frequencies
from plflab.series.weather import pv_from_weather

__all__ = [
    "Cleaned",
    "HourlyFits",
    "PVFit",
    "PathModel",
    "ScenarioModel",
    "SeasonalFit",
    "by_hour",
    "clean",
    "compare_scenarios",
    "crps",
    "dominant_frequencies",
    "fit_pv",
    "pv_from_weather",
    "seasonal_models",
    "sun_angles",
]
