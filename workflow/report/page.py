"""A self-contained HTML page of text, tables and figures, with the files that go beside it."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from workflow.report.text import Table

SIGNATURE = '<meta name="generator" content="dmc report">'
DPI = 200


@dataclass(frozen=True)
class Plate:
    """A figure, shown in the page and saved as `figures/NAME.png` and `figures/NAME.pdf`."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Data:
    """A table saved as `NAME.csv`, which the page links to."""

    name: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Verbatim:
    text: str


@dataclass(frozen=True)
class Section:
    """A heading and what follows it. A string is a paragraph; nothing is read as HTML."""

    title: str
    blocks: Sequence["Block"]


Block = str | Table | Plate | Data | Caution | Verbatim | Section


def check_destination(out: Path) -> None:
    """Refuse a folder whose index.html is someone else's. Call it before any long work."""
    if blocker := next((p for p in (out, *out.parents) if p.exists() and not p.is_dir()), None):
        raise ValueError(f"{blocker} is not a folder")
    index = out / "index.html"
    if index.is_dir() or (index.exists() and SIGNATURE.encode() not in index.read_bytes()[:512]):
        raise ValueError(f"{index} is not a dmc report and is left as it is: choose another folder")


def write_page(title: str, blocks: Sequence[Block], out: Path) -> Path:
    """Write `out/index.html` and its figures and data, and return the page's path."""
    check_destination(out)
    out.mkdir(parents=True, exist_ok=True)
    files = _Files(out)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = resources.files("workflow.report").joinpath("page.html.j2").read_text("utf-8")
    html = environment.from_string(template).render(
        title=title,
        blocks=blocks,
        signature=SIGNATURE,
        files=files,
        kind=lambda block: type(block).__name__,
    )
    index = out / "index.html"
    index.write_text(html, "utf-8", errors="replace")
    return index


class _Files:
    """Saves what the template meets, each under a safe name of its own."""

    def __init__(self, out: Path) -> None:
        self.out = out
        self.taken: set[str] = set()

    def save_figure(self, plate: Plate) -> dict[str, str]:
        (self.out / "figures").mkdir(exist_ok=True)
        png, pdf = (f"figures/{self._name(plate.name, suffix)}" for suffix in ("png", "pdf"))
        plate.figure.savefig(self.out / png, dpi=DPI)
        plate.figure.set_layout_engine("none")  # laid out once, for both
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
            plate.figure.savefig(self.out / pdf, metadata={"CreationDate": None})
        image = base64.b64encode((self.out / png).read_bytes()).decode()
        width = f"{plate.figure.get_figwidth() * 120:.0f}"
        return {"png": png, "pdf": pdf, "image": image, "width": width}

    def save_data(self, data: Data) -> str:
        name = self._name(data.name, "csv")
        data.frame.to_csv(self.out / name, index=False)
        return name

    def _name(self, wanted: str, suffix: str) -> str:
        stem = re.sub(r"[^a-z0-9_]+", "-", wanted.lower())[-100:].strip("-") or "untitled"
        name, copies = f"{stem}.{suffix}", 1
        while name in self.taken:
            copies += 1
            name = f"{stem}-{copies}.{suffix}"
        self.taken.add(name)
        return name
