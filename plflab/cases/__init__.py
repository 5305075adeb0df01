"""The sources' case studies, as ready studies. Each says which of its inputs are stand-ins or fitted."""

from plflab.cases.banerjee_systems import banerjee, banerjee_mixed
from plflab.cases.le_118_bus import le118
from plflab.cases.palahalli_pv import synthetic_pv
from plflab.cases.papaefthymiou_39_bus import new_england_wind
from plflab.cases.papaefthymiou_feeder import lelystad
from plflab.cases.papaefthymiou_netherlands import netherlands
from plflab.cases.prusty_39_bus import new_england
from plflab.cases.prusty_day import new_england_day
from plflab.cases.prusty_ieee import ieee14, ieee57, ieee118
from plflab.cases.simbench_year import simbench

__all__ = [
    "banerjee",
    "banerjee_mixed",
    "ieee14",
    "ieee57",
    "ieee118",
    "le118",
    "lelystad",
    "netherlands",
    "new_england",
    "new_england_day",
    "new_england_wind",
    "simbench",
    "synthetic_pv",
]
