"""From measured time series to residuals and scenarios (Prusty 2019, chapter 2). See docs/regression.md."""

from plflab._series.cleaned import Cleaned
from plflab._series.cleaning import clean
from plflab._series.forecast_scores import compare_scenarios, crps
from plflab._series.hourly import HourlyFits, by_hour
from plflab._series.pv import PVFit, fit_pv
from plflab._series.scenarios import ScenarioModel
from plflab._series.seasonal import SeasonalFit, seasonal_models
from plflab._series.seasonal_terms import dominant_frequencies
from plflab._series.sun import sun_angles
from plflab._series.weather import pv_from_weather

__all__ = [
    "Cleaned",
    "HourlyFits",
    "PVFit",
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
