"""The command line. Each command imports what it needs, so that ``--help`` is quick."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from plflab.errors import PlflabError
from plflab.io.study_files.keys import StudyFileError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 for a failed notebook and 2 for bad input."""
    options = _parser().parse_args(arguments)
    try:
        return options.command(options)
    except StudyFileError as error:
        status, lines = 2, [str(error)]  # its list of mistakes keeps its line breaks
    except PlflabError as error:
        status, lines = 2, str(error).splitlines()
    except MemoryError:
        status, lines = 2, ["There is not enough memory; ask for fewer samples or days."]
    except KeyboardInterrupt:
        status, lines = 130, ["interrupted."]
    print("plflab:", *lines, file=sys.stderr)
    return status


def _lab(options: argparse.Namespace) -> int:
    from plflab._cli.copies import working_folder

    folder = working_folder(options.folder)
    if not options.copy_only:
        from plflab._cli.lab import serve

        serve(folder, port=options.port, open_browser=not options.no_browser)
    return 0


def _notebooks(options: argparse.Namespace) -> int:
    from plflab._cli.notebooks import run_notebooks
    from plflab._cli.workspace import Workspace

    workspace = Workspace.find(options.dir)
    return 0 if run_notebooks(workspace, options.numbers, options.mode, options.jobs, options.timeout) else 1


def _run(options: argparse.Namespace) -> int:
    from plflab._cli.run import run_study

    return run_study(options.study, options.out, options.scheduler, options.threads)


def _examples(options: argparse.Namespace) -> int:
    from plflab._cli.copies import copy_folder
    from plflab._core.installation import shipped

    print(f"Examples in {options.folder}")
    copy_folder(shipped("data") / "examples", options.folder)
    return 0


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    try:
        return Path(text).expanduser()
    except RuntimeError:
        raise argparse.ArgumentTypeError(f"{text!r} starts in a home folder that is not known") from None


def _folder(text: str) -> Path:
    return _path(text).resolve()


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


class _StrictParser(argparse.ArgumentParser):
    """Takes no abbreviation, which would stop working once another option began with the same letters."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)


def _parser() -> argparse.ArgumentParser:
    parser = _StrictParser(prog="plflab", description="A workbench for probabilistic load flow.")
    parser.add_argument("--version", action="version", version=f"plflab {version('plflab')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    lab = commands.add_parser("lab", help="open the notebooks in JupyterLab")
    lab.set_defaults(command=_lab)
    lab.add_argument(
        "folder",
        nargs="?",
        type=_folder,
        metavar="DIR",
        help="work on copies here; your edits are kept "
        "(default: notebooks/ of a checkout, or else ./plflab-notebooks)",
    )
    lab.add_argument("--port", type=_positive, help="the port on 127.0.0.1 (default: 8888 or the next free)")
    lab.add_argument("--no-browser", action="store_true", help="print the address and open no browser")
    lab.add_argument("--copy-only", action="store_true", help="copy the notebooks and stop")

    run = commands.add_parser("notebooks", help="run the notebooks headless, to refresh or check them")
    run.set_defaults(command=_notebooks)
    run.add_argument("numbers", nargs="*", metavar="NUMBER", help="which notebooks (default: all)")
    modes = run.add_mutually_exclusive_group()
    for mode, meaning in [
        ("check", "compare with the references and change no file"),
        ("accept", "refresh, and make this run's results the references"),
    ]:
        modes.add_argument(f"--{mode}", dest="mode", action="store_const", const=mode, help=meaning)
    run.set_defaults(mode="refresh")
    run.add_argument("--dir", type=_folder, help="the folder of the notebooks")
    run.add_argument("--jobs", type=_positive, default=2, help="notebooks at a time (default: 2)")
    run.add_argument("--timeout", type=_positive, default=600, help="seconds for each (default: 600)")

    study = commands.add_parser("run", help="run a study file, and write its result, tables and report")
    study.set_defaults(command=_run)
    study.add_argument(
        "study", type=_path, metavar="STUDY.toml", help="'plflab examples' gives three to start from"
    )
    study.add_argument(
        "--out",
        type=_path,
        required=True,
        metavar="DIR",
        help="the folder to write; an interrupted run resumes from it",
    )
    study.add_argument("--scheduler", metavar="ADDRESS", help="solve on the workers of this Dask scheduler")
    study.add_argument("--threads", type=_positive, help="on this machine (default: all cores)")

    examples = commands.add_parser("examples", help="copy the example study files")
    examples.set_defaults(command=_examples)
    examples.add_argument(
        "folder",
        nargs="?",
        type=_folder,
        default="plflab-examples",
        metavar="DIR",
        help="where to; your edits are kept (default: ./plflab-examples)",
    )
    return parser
