"""A folder of notebooks, and where the files that belong to them are."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from plflab._core.installation import shipped
from plflab.errors import PlflabError, first_few


@dataclass(frozen=True)
class Workspace:
    """The notebooks of a checkout, those inside an installed package, or a user's copies."""

    folder: Path

    @classmethod
    def find(cls, asked: Path | None) -> "Workspace":
        """The folder asked for, or else the nearest with notebooks in it."""
        folders = [asked] if asked else [Path.cwd(), Path.cwd() / "notebooks", shipped("notebooks")]
        for folder in folders:
            if cls(folder).notebooks():
                return cls(folder)
        raise PlflabError(
            f"{folders[0]} has no notebook named like 00_start_here.ipynb; name their folder with --dir."
        )

    @property
    def checkout(self) -> Path | None:
        """The root of the checkout, if these are its notebooks."""
        root = self.folder.parent
        is_checkout = (root / "pyproject.toml").is_file() and (root / "data" / "ledger").is_dir()
        return root if is_checkout and self.folder.name == "notebooks" else None

    @property
    def is_installed(self) -> bool:
        """Whether these are the originals inside an installed package."""
        return self.folder == shipped("notebooks") and not self.checkout

    @property
    def ledger(self) -> Path:
        return (self.checkout / "data" if self.checkout else shipped("data")) / "ledger"

    def reference(self, notebook: Path) -> Path:
        return self.folder / "references" / f"{notebook.stem}.json"

    def figure(self, notebook: Path) -> Path:
        return (self.checkout or self.folder) / "figures" / f"{notebook.stem}.png"

    def notebooks(self, numbers: Sequence[str] = ()) -> list[Path]:
        """The notebooks with these numbers (or names), or all of them."""
        found = sorted(path for path in self.folder.glob("*_*.ipynb") if _number(path.name) is not None)
        present = {_number(path.name) for path in found}
        for text in numbers:
            if _number(text) not in present:
                raise PlflabError(
                    f"There is no notebook {text!r}; choose from {first_few((p.stem for p in found), 25)}."
                )
        wanted = {_number(text) for text in numbers} or present
        return [path for path in found if _number(path.name) in wanted]


def prefix(notebook: Path) -> str:
    """A notebook's number, as its name writes it."""
    return notebook.name.partition("_")[0]


def _number(name: str) -> int | None:
    digits = prefix(Path(name))
    return int(digits) if digits.isdecimal() else None
