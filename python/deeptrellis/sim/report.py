# SPDX-License-Identifier: GPL-3.0-or-later
"""An experiment's results as CSV and as a picture."""

import csv
import io
from itertools import cycle
from typing import Any

from .experiment import Experiment, load_kind
from .journal import FORMAT_VERSION
from .runner import Results

_COLUMNS = ("version", "panel", "curve", "x", "metric", "value", "low", "high", "total", "count")


def csv_bytes(results: Results) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for point, tallies in results:
        for metric, tally in tallies.items():
            figures = [f"{figure:.6g}" for figure in (tally.value, *tally.interval())]
            place = [FORMAT_VERSION, point.panel, point.curve, f"{point.x:.12g}", metric]
            writer.writerow([*place, *figures, f"{tally.total:.12g}", tally.count])
    return text.getvalue().encode()


def png_bytes(experiment: Experiment, results: Results) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    panels = list(dict.fromkeys(point.panel for point, _ in results))
    plots = [(panel, metric) for metric in experiment.plot for panel in panels]
    columns = len(plots) if len(plots) <= 3 else min(max(len(panels), 2), 4)
    rows = -(-len(plots) // columns)
    # Labels are the user's text, not TeX.
    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(max(5.2 * columns, 7), 4.8 * rows), layout="constrained")
        figure.suptitle(experiment.title, wrap=True)
        for place, (panel, metric) in enumerate(plots, 1):
            _draw(figure.add_subplot(rows, columns, place), experiment, results, panel, metric)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=90)
    return picture.getvalue()


def _draw(axes: Any, experiment: Experiment, results: Results, panel: str, metric: str) -> None:
    from matplotlib.ticker import LogFormatter

    shown = [
        (point, tallies[metric]) for point, tallies in results if point.panel == panel and metric in tallies
    ]
    logarithmic = any(tally.is_rate and tally.value > 0 for _, tally in shown)
    for label, marker in zip(dict.fromkeys(point.curve for point, _ in shown), cycle("osd^v<>ph")):
        # A logarithmic axis has no place for a point without errors.
        own = [(p.x, t) for p, t in shown if p.curve == label and (t.value > 0 or not logarithmic)]
        own = [(x, tally) for x, tally in own if tally.count]
        own.sort(key=lambda item: item[0])
        bars = [[abs(t.interval()[side] - t.value) for _, t in own] for side in (0, 1)]
        x, y = [x for x, _ in own], [t.value for _, t in own]
        axes.errorbar(x, y, bars if own else None, label=label, marker=marker, ms=4, lw=1.2, capsize=2)
    references = [r for r in experiment.references if r.metric == metric and r.panel in ("", panel)]
    for reference, marker in zip(references, cycle("x+*12D")):
        x, y = (list(values) for values in zip(*reference.points, strict=True))
        axes.plot(x, y, marker, color="black", mfc="none", ms=9, label=reference.label, zorder=5)
    axes.set(
        title=panel,
        xlabel=experiment.axis.label or experiment.axis.setting,
        ylabel=load_kind(experiment.kind).METRICS[metric],
        xscale=experiment.axis.scale,
        yscale="log" if logarithmic else "linear",
    )
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    axes.grid(which="both", alpha=0.25)
    if shown or references:
        axes.legend(fontsize=8)
