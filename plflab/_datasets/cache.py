"""The folder that keeps downloaded data."""

import os
from pathlib import Path

from plflab.errors import PlflabError
from plflab.io._files.paths import expanded

PATIENCE_S = 900  # for one download


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    chosen = os.environ.get("PLFLAB_CACHE")
    return expanded(chosen) if chosen else user_cache_path("plflab", appauthor=False)


def make_cache() -> Path:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PlflabError(
            f"Cannot make the cache {folder} ({error.strerror}); "
            "set PLFLAB_CACHE to a folder that can be written to."
        ) from error
    return folder
