"""The sources' case studies, as ready studies. See docs/cases.md."""

from plflab._cases.banerjee import banerjee, banerjee_mixed
from plflab._cases.ieee import ieee14, ieee57, ieee118
from plflab._cases.le import le118
from plflab._cases.lelystad import lelystad
from plflab._cases.netherlands import netherlands
from plflab._cases.new_england import new_england
from plflab._cases.new_england_day import new_england_day
from plflab._cases.new_england_wind import new_england_wind
from plflab._cases.synthetic_pv import synthetic_pv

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
    "synthetic_pv",
]
