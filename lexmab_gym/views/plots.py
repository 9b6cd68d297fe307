"""The plots of a comparison. Call these inside `style.plotting()`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from lexmab_gym.results.scoreboard import Scoreboard
from lexmab_gym.results.statistics import estimate
from lexmab_gym.views import style

_ARMS_NAMED = 8


def regret_figure(board: Scoreboard, columns: int = 3, *, logarithmic: bool = True) -> Figure:
    """Mean regret over time with 95% bands, a panel for each objective."""
    figure, panels = style.panels(board.instance.objective_names, columns, height=3.1, extra=(0.3, 0.4))
    curves, gaps = [estimate(board.regret(result)) for result in board.results], board.gaps
    for i, panel in enumerate(panels):
        lines = []
        for index, (result, (mean, _, margin)) in enumerate(zip(board.results, curves, strict=True)):
            look = style.line_style(index)
            lines += panel.plot(result.checkpoints, mean[:, i], lw=1.4, marker="." if len(mean) == 1 else "", **look)
            low, high = mean[:, i] - margin[:, i], mean[:, i] + margin[:, i]
            panel.fill_between(result.checkpoints, low, high, color=look["color"], alpha=0.18, lw=0)
        panel.set_xlabel("round")
        panel.margins(x=0)
        if logarithmic:
            panel.set_xscale("log")
            style.regret_scale(panel, "y", np.array([curve.mean[:, i] for curve in curves]), gaps[:, i])
        style.plain_ticks(panel.xaxis)
        style.plain_ticks(panel.yaxis)
        if not gaps[:, i].any():
            panel.text(0.5, 0.5, "no arm has regret here", ha="center", color="#666666", transform=panel.transAxes)
        if i % columns == 0:
            panel.set_ylabel(f"{board.kind} regret")
    title = f"{board.instance.name}: mean of {board.size}" + (
        ", 95% bands" if np.isfinite(curves[0].margin).any() else ""
    )
    figure.suptitle(style.label(title, 44 * min(columns, len(panels)), 3), fontsize=10)
    style.add_legend(figure, lines, [result.agent for result in board.results])
    return figure


def pulls_figure(board: Scoreboard, columns: int = 3) -> Figure:
    """Each agent's share of pulls by arm. Optimal arms are green, and rarely pulled arms share one colour."""
    instance = board.instance
    shares = np.array([result.pulls.mean(axis=0) / result.horizon for result in board.results])
    optimal = np.isin(np.arange(instance.n_arms), instance.optimal_arms)
    order = np.lexsort((-shares.max(axis=0), ~optimal))
    greens = iter(["#009E73", "#5FC4A8", "#00694D"] * _ARMS_NAMED)
    others = iter(["#E69F00", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#F0E442", "#882255", "#8C564B"])
    parts = [
        (
            instance.arm_names[arm] + " (optimal)" * int(optimal[arm]),
            shares[:, arm],
            next(greens if optimal[arm] else others),
        )
        for arm in order[:_ARMS_NAMED]
    ]
    if len(rest := order[_ARMS_NAMED:]):
        parts.append((f"{len(rest):,} more", shares[:, rest].sum(axis=1), "#BBBBBB"))

    figure, (panel,) = style.panels([""], 1, _height(board), extra=(0.8 if columns == 1 else 4, 0))
    start = np.zeros(len(shares))
    for _, share, colour in parts:
        panel.barh(range(len(shares)), 100 * share, left=100 * start, color=colour, height=0.72)
        start += share
    panel.set(xlim=(0, 100), xlabel="share of pulls, %")
    _name_agents(panel, board, columns)
    style.add_legend(figure, [Patch(color=colour) for *_, colour in parts], [name for name, *_ in parts])
    return figure


def spread_figure(board: Scoreboard, columns: int = 3) -> Figure:
    """Final regret over runs: the quartiles as a box, and whiskers to the best and the worst run."""
    names = board.instance.objective_names
    figure, panels = style.panels(names, columns, _height(board) + 0.3, extra=(0.8, 0))
    finals, gaps = [board.regret(result)[:, -1] for result in board.results], board.gaps
    for i, panel in enumerate(panels):
        quantiles = np.array([np.quantile(final[:, i], [0, 0.25, 0.5, 0.75, 1]) for final in finals])
        for row, (best, lower, median, upper, worst) in enumerate(quantiles):
            colour = style.line_style(row)["color"]
            panel.plot([best, worst], [row, row], color=colour, lw=1, marker="|")
            panel.plot([lower, upper], [row, row], color=colour, lw=8, solid_capstyle="butt", alpha=0.7)
            panel.plot(median, row, color="black", marker="|", ms=9)
        style.regret_scale(panel, "x", quantiles, gaps[:, i])
        panel.set_xlabel(f"final {board.kind} regret")
        _name_agents(panel, board, columns)
        panel.tick_params(labelleft=i % columns == 0)
    return figure


def _height(board: Scoreboard) -> float:
    return 0.33 * len(board.results) + 0.8


def _name_agents(panel: Axes, board: Scoreboard, columns: int) -> None:
    names = [result.agent.replace(":", ": ") for result in board.results]
    panel.set_yticks(range(len(names)), [style.label(name, 22 if columns == 1 else 40) for name in names])
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.grid(axis="y", visible=False)
