"""How close a labelling is to its model's best, in words and as a plot."""

from ...core.results import Report
from ..form.panel import rounded_up
from ..form.plot import Plot

_ROUNDING = 1e-12  # share of the energy; a smaller gap is float64's rounding


def describe_gap(report: Report, plot: Plot) -> str:
    steps = [entry.iteration for entry in report.history]
    if report.energy is None or report.lower_bound is None:
        plot.set_curve("Energy by round", steps, [entry.energy for entry in report.history])
        return "A narrow band finds a local optimum, with no proved bound."
    gaps = [(entry.energy or 0) - (entry.lower_bound or 0) for entry in report.history]
    plot.set_curve("Energy gap by iteration", steps, gaps, log=True)
    gap = report.energy - report.lower_bound
    if gap <= _ROUNDING * abs(report.energy):
        return "It is proved to be the model's best solution, which need not be the truth."
    share = rounded_up(100 * gap / max(abs(report.energy), abs(report.lower_bound)))
    return (
        f"Its cost is proved to be within {share} % of the model's best solution, which need not "
        "be the truth."
    )
