"""`--plot FILE`: an answer drawn on its network."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path as File
from typing import TYPE_CHECKING, Annotated

import typer

from pathloom.model.errors import InputError
from pathloom.model.network import Network, Node
from pathloom.model.path import Path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENDINGS = (".png", ".svg", ".pdf")


def _checked(file: File | None) -> File | None:
    """Runs while the arguments are read, so that a slip in the name does not cost a solve."""
    if file is not None:
        if file.suffix.lower() not in _ENDINGS:
            raise InputError(f"--plot: {file} must end in {', '.join(_ENDINGS[:-1])} or {_ENDINGS[-1]}")
        if not file.parent.is_dir():
            raise InputError(f"--plot: there is no folder {file.parent}")
    return file


PlotOption = Annotated[
    File | None,
    typer.Option("--plot", metavar="FILE", callback=_checked, help="Draw the answer into a .png, .svg or .pdf file."),
]


def draw(
    file: File | str,
    network: Network,
    paths: Iterable[Path | Iterable[Node]],
    *,
    title: str,
    marked: Mapping[str, Iterable[Node]] | None = None,
) -> None:
    """Draw a few paths one by one, and many as the load on each link. `marked` maps a legend word to switches."""
    from pathloom.cli.network_map import draw_map

    traced = [(network.trace(path), getattr(path, "rate", 0.0)) for path in paths]
    with drawing(file) as figure:
        draw_map(figure, network, [network.path(arcs, rate) for arcs, rate in traced if arcs], title, marked or {})


@contextmanager
def drawing(file: File | str, size: tuple[float, float] = (11, 7.5)) -> Iterator["Figure"]:
    """A figure that is written to `file` when the block ends."""
    # matplotlib takes half a second to load, and most runs draw nothing.
    from pathloom.bench.figures import saving

    _checked(File(file))
    try:
        with saving(file, size) as figure:
            yield figure
    except OSError as error:
        raise InputError(f"--plot: cannot write {file}: {error.strerror}") from None
