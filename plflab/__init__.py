"""A workbench for probabilistic load flow.

Start with ``load_network``, describe what is uncertain with ``Input`` or ``uncertain_loads``, and join them
in a ``Study``. Its ``run`` gives a ``Result``, whose ``risk`` is the probability of breaking each limit.

The subpackages hold the rest: ``methods`` has one function for each method, ``series`` turns measurements
into scenarios, ``cases`` and ``datasets`` have ready studies and records, and ``lesson`` serves notebooks.
"""

from importlib import import_module as _import_module
from types import ModuleType as _Module

from plflab._core.installation import version_of as _version
from plflab.analysis.by_hour import HourlyRisk, risk_by_hour
from plflab.analysis.causes import Causes, causes
from plflab.analysis.check import Check
from plflab.analysis.compare import Comparison, compare
from plflab.analysis.contingencies import Contingencies, contingencies
from plflab.analysis.hosting.capacity import HostingCapacity, hosting_capacity
from plflab.analysis.hosting.deployments import random_deployments
from plflab.analysis.options import OptionComparison, compare_options
from plflab.analysis.timeseries.run import run_timeseries
from plflab.analysis.timeseries.sizing import smallest_battery
from plflab.errors import (
    ApproximationWarning,
    CorrelationWarning,
    FailedSamplesWarning,
    NoSolutionError,
    PlflabError,
    PlflabWarning,
    SlowSolverWarning,
)
from plflab.io.charging_logs import read_sessions
from plflab.io.networks import load_network
from plflab.io.report import write_report
from plflab.io.study_files.study_file import StudyFile, load_study
from plflab.io.timeseries import read_timeseries
from plflab.operation.dispatch import ProRata
from plflab.operation.storage import Storage
from plflab.operation.voltage_control import DroopControl, ThresholdControl
from plflab.powerflow.batch import Batch
from plflab.powerflow.overhead import OverheadLines
from plflab.powerflow.solver import solve_batch
from plflab.powerflow.thermal import Thermal
from plflab.results.accuracy import accuracy
from plflab.results.result import Result, load_result
from plflab.results.risk import Risk
from plflab.series.paths import fit_paths
from plflab.series.scenarios import fit_scenarios
from plflab.series.seasonal import fit_seasonal
from plflab.study.sensitivities import Sensitivities, sensitivities
from plflab.study.study import Study
from plflab.uncertainty.charging import ChargingDays, ChargingStation
from plflab.uncertainty.dependence.copula import Copula
from plflab.uncertainty.dependence.gaussian import GaussianCopula
from plflab.uncertainty.dependence.graphs import CopulaTree, DVine
from plflab.uncertainty.dependence.model import Independent
from plflab.uncertainty.dependence.plants import Comonotonic, Countermonotonic, StochasticPlants
from plflab.uncertainty.distributions import Discrete, unit_outages
from plflab.uncertainty.inputs import Input
from plflab.uncertainty.loads import uncertain_loads
from plflab.uncertainty.outages import branch_outages
from plflab.uncertainty.penetration import scale_to_penetration
from plflab.uncertainty.repair import repair_correlation
from plflab.uncertainty.resampling import Resampling, fit_resampling
from plflab.uncertainty.time_frames import TimeFrames
from plflab.uncertainty.wind import TurbineCurve, WindPower

__all__ = [
    "ApproximationWarning",
    "Batch",
    "Causes",
    "ChargingDays",
    "ChargingStation",
    "Check",
    "Comonotonic",
    "Comparison",
    "Contingencies",
    "Copula",
    "CopulaTree",
    "CorrelationWarning",
    "Countermonotonic",
    "DVine",
    "Discrete",
    "DroopControl",
    "FailedSamplesWarning",
    "GaussianCopula",
    "HostingCapacity",
    "HourlyRisk",
    "Independent",
    "Input",
    "NoSolutionError",
    "OptionComparison",
    "OverheadLines",
    "PlflabError",
    "PlflabWarning",
    "ProRata",
    "Resampling",
    "Result",
    "Risk",
    "Sensitivities",
    "SlowSolverWarning",
    "StochasticPlants",
    "Storage",
    "Study",
    "StudyFile",
    "Thermal",
    "ThresholdControl",
    "TimeFrames",
    "TurbineCurve",
    "WindPower",
    "accuracy",
    "branch_outages",
    "causes",
    "compare",
    "compare_options",
    "contingencies",
    "fit_paths",
    "fit_resampling",
    "fit_scenarios",
    "fit_seasonal",
    "hosting_capacity",
    "load_network",
    "load_result",
    "load_study",
    "random_deployments",
    "read_sessions",
    "read_timeseries",
    "repair_correlation",
    "risk_by_hour",
    "run_timeseries",
    "scale_to_penetration",
    "sensitivities",
    "smallest_battery",
    "solve_batch",
    "uncertain_loads",
    "unit_outages",
    "write_report",
]


__version__ = _version("plflab")
_ON_FIRST_USE = ("cases", "datasets", "lesson")


def __getattr__(name: str) -> _Module:
    if name in _ON_FIRST_USE:
        return _import_module(f"plflab.{name}")
    raise AttributeError(f"module 'plflab' has no attribute {name!r}")


def __dir__() -> list[str]:
    """What Jupyter offers to complete: the public names and subpackages."""
    return [*__all__, *_ON_FIRST_USE, "methods", "series", "__version__"]
