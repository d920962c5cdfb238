"""Where one paper's tables and plots go."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from imrestore.core.arrays import Floats

Images = Mapping[str, Floats]
Row = Mapping[str, str | float]


@dataclass(frozen=True, kw_only=True)
class Panel:
    """One set of axes, with a named curve over `x` for each entry of `curves`."""

    title: str
    x_label: str
    y_label: str
    x: Sequence[float]
    curves: Mapping[str, Sequence[float]]
    log_y: bool = False


class Sheet:
    """Writes into one folder, and prints each table as Markdown."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder

    def table(self, name: str, rows: Sequence[Row]) -> None:
        """Write NAME.csv and NAME.md. Floats keep four significant digits."""
        header = list(dict.fromkeys(key for row in rows for key in row))
        body = [[_cell(row.get(key, "")) for key in header] for row in rows]
        with (self.folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *body])
        lines = [header, ["---"] * len(header), *body]
        text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        (self.folder / f"{name}.md").write_text(text, encoding="utf-8")
        print(f"{self.folder.name}: {name}\n\n{text}", flush=True)

    def plot(self, name: str, panels: Sequence[Panel], columns: int = 3) -> None:
        """Draw the panels into NAME.png."""
        figure, grid = _grid(len(panels), columns)
        for axes, panel in zip(grid, panels, strict=True):
            marker = "o" if len(panel.x) < 20 else None
            for label, values in panel.curves.items():
                axes.plot(panel.x, values, label=label, marker=marker, markersize=3)
            axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
            axes.set_yscale("log" if panel.log_y else "linear")
            axes.grid(alpha=0.3)
            axes.legend(fontsize="small")
        figure.savefig(self.folder / f"{name}.png")

    def pictures(self, name: str, images: Images, columns: int = 4) -> None:
        """Draw grey images, each under its title, into NAME.png."""
        figure, grid = _grid(len(images), columns)
        for axes, (title, image) in zip(grid, images.items(), strict=True):
            axes.imshow(image[..., 0], cmap="gray", vmin=0, vmax=255)
            axes.set(title=title, xticks=[], yticks=[])
        figure.savefig(self.folder / f"{name}.png")


def _cell(value: str | float) -> str:
    return f"{value:#.4g}".removesuffix(".") if isinstance(value, float) else str(value)


def _grid(count: int, columns: int) -> tuple[Figure, list]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(4 * columns, 3.5 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
