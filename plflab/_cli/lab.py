"""``plflab lab``: JupyterLab, reachable from this machine only and with a token."""

import os
import secrets
import sysconfig
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from jupyter_core.paths import jupyter_runtime_dir
from jupyter_server.auth.identity import PasswordIdentityProvider
from jupyterlab.labapp import LabApp
from traitlets import validate

from plflab._cli.kernel import ThisPython
from plflab.errors import PlflabError

# Its labconfig/page_config.json disables the plugin that asks whether to fetch news and updates.
_CONFIG = Path(__file__).parent / "jupyter"


class AlwaysToken(PasswordIdentityProvider):
    """Keeps the token on even where the user's Jupyter configuration turns it off."""

    @validate("token")
    def _never_empty(self, proposal: Any) -> str:
        if proposal["value"]:
            return proposal["value"]
        self.token_generated = True  # Jupyter prints only a token that was generated
        return secrets.token_hex(24)


def serve(folder: Path, *, port: int | None, open_browser: bool) -> None:
    """Run JupyterLab on the folder until it is stopped."""
    if port is not None and port > 65535:
        raise PlflabError(f"There is no port {port}; choose one from 1024 to 65535.")
    try:
        Path(jupyter_runtime_dir()).mkdir(mode=0o700, parents=True, exist_ok=True)
        TemporaryFile(dir=jupyter_runtime_dir()).close()
    except OSError as error:
        raise PlflabError(
            f"JupyterLab cannot write to {jupyter_runtime_dir()} ({error.strerror}); "
            "set the environment variable HOME to a folder that can be written to."
        ) from error
    settings = {
        "ServerApp.ip": "127.0.0.1",
        "ServerApp.root_dir": folder,
        "ServerApp.identity_provider_class": f"{__name__}.{AlwaysToken.__name__}",
        "ServerApp.kernel_spec_manager_class": f"{ThisPython.__module__}.{ThisPython.__name__}",
        "ServerApp.allow_root": True,  # containers often have no other user
        "ServerApp.open_browser": open_browser,
        "LabApp.open_browser": open_browser,
        # The workbench runs offline, and its packages are pinned.
        "LabApp.extension_manager": "readonly",
        "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
    }
    if port is not None:
        settings["ServerApp.port"] = port
    # So that "!pip" in a cell, or "plflab" in a terminal, means this environment's.
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    folders = [str(_CONFIG), os.environ.get("JUPYTER_CONFIG_PATH")]
    os.environ["JUPYTER_CONFIG_PATH"] = os.pathsep.join(filter(None, folders))
    LabApp.launch_instance(argv=[f"--{name}={value}" for name, value in settings.items()])
