"""A study file that has been read, and running it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plflab.analysis.contingencies import GENERATOR_LIMITS, Contingencies, contingencies
from plflab.analysis.hosting.capacity import HostingCapacity, hosting_capacity
from plflab.analysis.hosting.deployments import random_deployments
from plflab.analysis.option_times import through_time
from plflab.analysis.options import OptionComparison, compare_options, comparison
from plflab.errors import FailedSamplesWarning, NoSolutionError, PlflabError, PlflabWarning, first_few, warn
from plflab.io.study_files.keys import in_file_words
from plflab.results.result import Result, load_result
from plflab.study.study import Study

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from plflab.io.report.tables import Origin
    from plflab.io.study_files.hosting import Plants
    from plflab.io.study_files.method import RunSettings

FIRST = "as it is"  # among its options, the name of the file's own study


def load_study(path: str | os.PathLike[str], *, threads: int | None = None) -> StudyFile:
    """Read a study file and the files that it names.

    A study file describes a whole study in TOML. It needs ``version = 1``, a ``network``, and ``[loads]``
    or at least one ``[[input]]``. It may also have ``[[dependence]]``, ``[limits]`` and ``[method]``,
    among others. With ``[profiles]`` or ``[scenarios]`` it is a time series. The command ``plflab examples``
    copies three complete files.

    Parameters
    ----------
    path : str or path
        The study file. The paths in it are taken from its folder.
    threads : int, optional
        How many threads solve the load flows. By default all cores are used.

    Returns
    -------
    StudyFile
        It holds the ``study``, and its ``run`` applies the file's method.

    Raises
    ------
    PlflabError
        If the file has mistakes. One error lists them all.

    Examples
    --------
    >>> from pathlib import Path
    >>> import plflab
    >>> _ = Path("study.toml").write_text('''
    ... version = 1
    ... network = "case9"
    ... loads = { cv = 0.05 }
    ... [[input]]
    ... sets = "gen.p_mw"
    ... row = 0
    ... distribution = { kind = "norm", loc = 160, scale = 10 }
    ... ''')
    >>> plflab.load_study("study.toml")
    <StudyFile study.toml: monte-carlo on 4 inputs>
    """
    from plflab.io.study_files.load import read_study  # it needs all of pandapower

    return read_study(path, threads)


class StudyFile:
    """A study file that has been read. ``load_study`` returns it.

    Attributes
    ----------
    title : str
        The file's title, or its name if it has none.

    Examples
    --------
    >>> from pathlib import Path
    >>> import plflab
    >>> _ = Path("study.toml").write_text('''
    ... version = 1
    ... network = "case9"
    ... loads = { cv = 0.05 }
    ... limits = { max_vm_pu = 1.05 }
    ... ''')
    >>> file = plflab.load_study("study.toml")
    >>> file.title, len(file.study.inputs), file.limits
    ('study', 3, {'max_vm_pu': 1.05})
    """

    def __init__(
        self, study: Study, title: str, seed: int, settings: RunSettings, origin: Origin, digest: str
    ) -> None:
        self._study, self.title = study, title
        self._seed, self._settings, self._origin = seed, settings, origin
        self._digest = digest  # changes with whatever can change the result

    @property
    def study(self) -> Study:
        """The study that the file describes, which any method can run. A time series has none."""
        if self._settings.time is not None:
            raise PlflabError(
                f"{self._origin.name} is a time series, so it has no Study to draw samples from; call run(), "
                "or use a study file without [profiles] and [scenarios]."
            )
        return self._study

    @property
    def limits(self) -> dict[str, Any]:
        """The file's limits, as the arguments of ``Result.risk``."""
        return deepcopy(self._settings.limits)

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        client: Client | None = None,
        progress: bool = True,
    ) -> Result:
        """Run the file's method, or its time series, with the file's seed and options.

        Parameters
        ----------
        out : str or path, optional
            A folder for the result, the CSV tables and the HTML report. By default nothing is written.
            A Monte Carlo run into a folder is streamed, and after an interrupt the same call resumes it.
            So is a large run of ``[scenarios]``.
            The folder also gets the analyses that ``[contingencies]``, ``[[option]]``,
            ``[hosting_capacity]`` and ``[random_deployments]`` ask for.
        client : dask.distributed.Client, optional
            A cluster that solves the samples. Only ``"monte-carlo"`` and a time series can use one.
        progress : bool, default True
            Whether to show how far the run has come.

        Returns
        -------
        Result
            Call ``result.risk(**file.limits)`` to judge it by the file's limits.

        Examples
        --------
        >>> from pathlib import Path
        >>> import plflab
        >>> _ = Path("study.toml").write_text('''
        ... version = 1
        ... network = "case9"
        ... loads = { cv = 0.05 }
        ... method = { samples = 200 }
        ... ''')
        >>> plflab.load_study("study.toml").run(progress=False).samples
        200
        """
        if client is not None:
            self._require_cluster_method()
        if out is None:
            return self._solved(client, progress, None)

        from plflab.io.report.extras import EXTRAS
        from plflab.io.report.outputs import output_folder, write_outputs

        say, asked = print if progress else lambda *_, **__: None, self._extras(client, progress)
        with output_folder(out, asked) as folder, noting_warnings() as notes:
            checkpoint = self._checkpoint(folder.path)
            if checkpoint is not None and checkpoint.exists():
                unit = "steps" if self._settings.time else "samples"
                say(f"Resuming after {_finished(checkpoint):,} {unit}", flush=True)
            say(f"Running {self._method} on {len(self._study.inputs):,} inputs", flush=True)
            result = self._solved(client, progress, checkpoint)
            warned, extras = list(notes), {}  # each further analysis has notes of its own
            for key, analysis in asked.items():
                say(EXTRAS[key].stage, flush=True)
                extras[key] = analysis(result)
            say("Writing the result, the tables and the report", flush=True)
            origin = replace(self._origin, warnings=[*self._origin.warnings, *warned])
            variables = self._settings.variables
            write_outputs(folder, result, self.title, self.limits, variables, origin, extras)
            if checkpoint is not None:
                checkpoint.unlink(missing_ok=True)
            if others := sorted(each.name for each in folder.path.glob("unfinished-*.zip")):
                warn(
                    f"{first_few(others)} in {folder.path} is left from a run of another study; "
                    "delete it if you like."
                )
        return result

    def contingencies(self, *, client: Client | None = None, progress: bool = True) -> Contingencies:
        """Solve the outages of the file's table ``[contingencies]``, with the file's seed and limits.

        Without that table, each branch is taken out in turn.

        Parameters
        ----------
        client : dask.distributed.Client, optional
            A cluster that solves the outages.
        progress : bool, default True
            Whether to show how far the run has come.

        Returns
        -------
        Contingencies
            What ``plflab.contingencies`` returns.

        Examples
        --------
        >>> from pathlib import Path
        >>> import plflab
        >>> _ = Path("study.toml").write_text('''
        ... version = 1
        ... network = "case9"
        ... loads = { cv = 0.05 }
        ... contingencies = { outages = { gen = "all" }, samples = 200 }
        ... ''')
        >>> len(plflab.load_study("study.toml").contingencies().table)
        2
        """
        limits, asked = self._network_limits, self._settings.contingencies or {}
        return contingencies(
            self.study, limits=limits, seed=self._seed, progress=progress, client=client, **asked
        )

    def compare_options(self, *, client: Client | None = None, progress: bool = True) -> OptionComparison:
        """Compare the file's own study, under the name "as it is", with each of its tables ``[[option]]``.

        The file's seed and limits hold for all. A time series is compared step by step. Any other study is
        compared in the ``samples`` of its Monte Carlo method, or else in 10,000.

        Parameters
        ----------
        client : dask.distributed.Client, optional
            A cluster that solves the samples or the paths.
        progress : bool, default True
            Whether to show how far the run has come.

        Returns
        -------
        OptionComparison
            What ``plflab.compare_options`` returns.

        Examples
        --------
        >>> from pathlib import Path
        >>> import plflab
        >>> _ = Path("study.toml").write_text('''
        ... version = 1
        ... network = "case9"
        ... loads = { cv = 0.1 }
        ... [[option]]
        ... name = "second circuit"
        ... change = { sets = "line.parallel", row = 8, value = 2 }
        ... ''')
        >>> plflab.load_study("study.toml").compare_options().table.index.tolist()
        ['as it is', 'second circuit']
        """
        if not self._settings.alternatives:
            raise PlflabError(
                f"{self._origin.name} has no option to compare; add a table [[option]] with a name and what "
                "differs."
            )
        return self._compared(client, progress, None)

    def hosting_capacity(self, *, progress: bool = True) -> HostingCapacity:
        """Find the largest new plant at each bus, as the file's table ``[hosting_capacity]`` describes it.

        The file's seed and limits are used. A time series has the same steps or paths as ``run``.

        Parameters
        ----------
        progress : bool, default True
            Whether to show how far the run has come.

        Returns
        -------
        HostingCapacity
            What ``plflab.hosting_capacity`` returns. Its ``settings`` also have the ``profile`` in words.

        Examples
        --------
        >>> from pathlib import Path
        >>> import plflab
        >>> _ = Path("study.toml").write_text('''
        ... version = 1
        ... network = "case33bw"
        ... loads = { cv = 0.05 }
        ... limits = { max_vm_pu = 1.05 }
        ... hosting_capacity = { buses = 17, samples = 500 }
        ... ''')
        >>> plflab.load_study("study.toml").hosting_capacity().table.limited_by.tolist()
        ['over-voltage']
        """
        plants, time = self._plants("hosting_capacity"), self._settings.time
        given = plants.arguments | ({"seed": self._seed} if time is None else time.for_hosting(self._seed))
        found = hosting_capacity(self._study, limits=self._network_limits, progress=progress, **given)
        notes = tuple(map(in_file_words, found.notes))
        return replace(found, notes=notes, settings=found.settings | {"profile": plants.text})

    def random_deployments(self) -> pd.DataFrame:
        """Add small plants at random buses until a limit breaks, as ``[random_deployments]`` describes it.

        The file's seed and limits are used.

        Returns
        -------
        pandas.DataFrame
            What ``plflab.random_deployments`` returns. Its ``attrs`` also describe the plants.

        Examples
        --------
        >>> from pathlib import Path
        >>> import plflab
        >>> _ = Path("study.toml").write_text('''
        ... version = 1
        ... network = "case33bw"
        ... loads = { cv = 0.05 }
        ... limits = { max_vm_pu = 1.05 }
        ... random_deployments = { plant_mw = 0.2, deployments = 100 }
        ... ''')
        >>> len(plflab.load_study("study.toml").random_deployments())
        100
        """
        plants = self._plants("random_deployments")
        given = plants.arguments
        found = random_deployments(self._study, limits=self._network_limits, seed=self._seed, **given)
        notes = tuple(map(in_file_words, found.attrs["notes"]))
        found.attrs |= {
            "notes": notes,
            "profile": plants.text,
            **plants.entry.only(["power_factor", "phase"]),
        }
        return found

    def _plants(self, key: str) -> Plants:
        if key not in self._settings.plants:
            raise PlflabError(f"{self._origin.name} describes no new plant for this; add a table [{key}].")
        return self._settings.plants[key]

    def _extras(self, client: Client | None, progress: bool) -> dict[str, Callable[[Result], Any]]:
        """The further analyses that the file asks for, by its keys. Each takes the file's own result."""
        analyses: dict[str, Callable[[Result], Any]] = {
            "contingencies": lambda _: self.contingencies(client=client, progress=progress),
            "option": partial(self._compared, client, progress),
            "hosting_capacity": lambda _: self.hosting_capacity(progress=progress),
            "random_deployments": lambda _: self.random_deployments(),
        }
        settings = self._settings
        asked = {"contingencies": settings.contingencies is not None, "option": settings.alternatives}
        return {key: each for key, each in analyses.items() if asked.get(key) or key in settings.plants}

    def _compared(self, client: Client | None, progress: bool, own: Result | None) -> OptionComparison:
        """``own`` is the file's result, which a time series need not solve again."""
        settings = self._settings
        options = {FIRST: (self._study, settings.time), **settings.alternatives}
        shared: dict[str, Any] = {"limits": self._network_limits, "client": client, "progress": progress}
        if settings.time is None:
            is_fixed = settings.method == "monte-carlo" and "precision" not in settings.options
            if is_fixed and "samples" in settings.options:
                shared["samples"] = settings.options["samples"]
            studies = {name: study for name, (study, _) in options.items()}
            return compare_options(studies, seed=self._seed, **shared)
        runs: dict[str, Callable[[], Result]] = {
            name: partial(time.run, study, self._seed, **shared)
            for name, (study, time) in options.items()
            if time
        }
        if own is not None:
            runs[FIRST] = lambda: own
        return comparison(list(runs), partial(through_time, runs, shared["limits"], 0.95), 0.95)

    @property
    def _network_limits(self) -> dict[str, Any]:
        return {name: each for name, each in self.limits.items() if name not in GENERATOR_LIMITS}

    @property
    def _method(self) -> str:
        return "time series" if self._settings.time else self._settings.method

    def _require_cluster_method(self) -> None:
        if self._method not in ("monte-carlo", "time series"):
            raise PlflabError(
                f"The method {self._settings.method!r} does not run on a cluster; "
                "run it without one, or choose 'monte-carlo'."
            )

    def _checkpoint(self, folder: Path) -> Path | None:
        resumes = self._settings.method == "monte-carlo" and self._settings.options.get("stream", True)
        resumes = self._settings.time.resumes if self._settings.time else resumes
        return folder / f"unfinished-{self._digest}.zip" if resumes else None

    def _solved(self, client: Client | None, progress: bool, checkpoint: Path | None) -> Result:
        method, options = self._settings.method, self._settings.arguments()
        if method == "monte-carlo":
            options |= {"client": client, "progress": progress, "checkpoint": checkpoint}
        try:
            if self._settings.time is not None:
                return self._settings.time.run(self._study, self._seed, **options)
            return self.study.run(method, seed=self._seed, **options)
        except NoSolutionError:
            if checkpoint is not None:
                checkpoint.unlink(missing_ok=True)
            raise

    def __repr__(self) -> str:
        return f"<StudyFile {self._origin.name}: {self._method} on {len(self._study.inputs)} inputs>"


def _finished(checkpoint: Path) -> int:
    try:
        return load_result(checkpoint).samples
    except PlflabError as error:
        raise PlflabError(
            f"The unfinished run in {checkpoint} cannot be read; delete it to start anew."
        ) from error


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Keep the texts of plflab's warnings for the report. All are given when the block has ended well."""
    texts: list[str] = []
    held: dict[str, Warning] = {}

    def hold(message: Any, *_: Any, **__: Any) -> None:
        # The report has a section on failed samples.
        is_noted = isinstance(message, PlflabWarning) and not isinstance(message, FailedSamplesWarning)
        if is_noted and str(message) not in held:
            texts.append(in_file_words(str(message)))
        held[str(message)] = message

    with warnings.catch_warnings(action="always", category=PlflabWarning):
        warnings.showwarning = hold
        yield texts
    for text, message in held.items():
        warn(in_file_words(text), type(message))
