"""What the plots of the classical methods share."""

from matplotlib.axes import Axes

from bayes_fclust.data.curves import Curves
from bayes_fclust.errors import InputError
from bayes_fclust.reporting.plot.style import literal


def check_result(result: object, kind: type | tuple[type, ...], makers: str) -> None:
    if not isinstance(result, kind):
        raise InputError(
            f"This plot draws the result of bf.classical.{makers}, not a {type(result).__name__}."
        )


def label_curves(ax: Axes, curves: Curves) -> None:
    """Name the axes of a plot of values against time."""
    ax.set(xlabel=literal(curves.names.time), ylabel=literal(curves.names.values[0]))
    if curves.log:
        ax.set_yscale("log")
