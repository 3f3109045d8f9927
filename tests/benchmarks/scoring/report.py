"""The tables and data profiles of docs/benchmarks.md."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from scoring.solvers import GLOBAL_PACKAGES, GLOBAL_SOLVERS, LOCAL_SOLVERS

DOCS = Path(__file__).parents[3] / "docs"
PROFILE_CALLS = np.geomspace(0.01, 1, 25)
"""Where a data profile is sampled, as shares of the budget."""

Results = dict[str, dict[str, dict[str, Any]]]

_MAIN_SUITES = ["dixon-szego", "lynx-hare", "bbob-2", "bbob-5", "bbob-10"]
_OUR_NAMES = (*GLOBAL_PACKAGES, "nowpac-rbf", "polish")


def write_report(results: Results) -> None:
    peers = [name for name in GLOBAL_SOLVERS if not name.startswith(_OUR_NAMES)]
    variants = [name for name in GLOBAL_SOLVERS if name.startswith(_OUR_NAMES)]
    tables = {
        "global": _table(results, [*GLOBAL_PACKAGES, *peers], _MAIN_SUITES),
        "variants": _table(results, variants, _MAIN_SUITES[:-1]),
        "unseen": _table(results, variants, [f"multimodal-{dim}" for dim in (2, 3, 5)]),
        "small": _table(results, [*GLOBAL_PACKAGES, *peers], ["dixon-szego-50"]),
        "large": _table(results, [*GLOBAL_PACKAGES, *peers], ["bbob-20", "bbob-40"]),
        "local": _table(results, list(LOCAL_SOLVERS), ["hock-schittkowski"]),
    }
    for name, table in tables.items():
        replace_table(name, table)
    _draw_profiles(results, peers)


def replace_table(name: str, table: str) -> None:
    """Put `table` between its two markers in docs/benchmarks.md."""
    page = DOCS / "benchmarks.md"
    between = re.compile(rf"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text = between.sub(lambda m: f"{m[1]}\n{table}\n\n{m[2]}", page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")


def _table(results: Results, solvers: list[str], suites: list[str]) -> str:
    columns = [results.get(suite, {}) for suite in suites]
    solvers = [name for name in solvers if any(name in column for column in columns)]
    lines = [f"| Solver | {' | '.join(suites)} |", "|---|" + "--:|" * len(suites)]
    for name in solvers:
        cells = (
            _cell(column[name], [column[other] for other in solvers if other in column])
            if name in column
            else "–"
            for column in columns
        )
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)


def _cell(own: dict[str, Any], everyone: list[dict[str, Any]]) -> str:
    def figure(key: str, best: Any, form: str) -> str:
        text = format(own[key], form)
        return f"**{text}**" if own[key] == best(other[key] for other in everyone) else text

    if "share" in own:
        return f"{figure('share', max, '.3f')} ± {own['error']:.3f}"
    if "calls" in own:
        return f"{figure('calls', min, '.1f')} ({own['solved']}/{own['runs']})"
    return f"{figure('all', max, '.3f')} / {figure('multimodal', max, '.3f')}"


def _draw_profiles(results: Results, peers: list[str]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7.5), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    colours = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"]
    lines = {}
    for axes, suite in zip(panels, [*_MAIN_SUITES, "hock-schittkowski"], strict=True):
        local = suite not in _MAIN_SUITES
        ours = ["nowpac-rbf"] if local else GLOBAL_PACKAGES
        others = (
            [name for name in LOCAL_SOLVERS if not name.startswith(_OUR_NAMES)] if local else peers
        )
        for name in [name for name in (*ours, *others) if name in results.get(suite, {})]:
            if name in ours:
                style = {
                    "color": "black" if local else colours[ours.index(name)],
                    "lw": 2,
                    "zorder": 3,
                }
            else:
                marker = "os^vDx+*p"[others.index(name)]
                style = {"color": "0.55", "lw": 0.8, "marker": marker, "ms": 4, "markevery": 3}
            shares = np.array(results[suite][name]["profile"].split(), dtype=float)
            (line,) = axes.plot(PROFILE_CALLS, shares, label=name, **style)
            if not local:
                lines[name] = line
        axes.set(title=suite, xscale="log", ylim=(0, None))
        if local and axes.lines:
            axes.legend(frameon=False, fontsize=8)
    figure.supylabel("share of goals met")
    for axes in panels[3:]:
        axes.set_xlabel("share of the budget spent")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(DOCS / "figures" / "data-profiles.png", dpi=90)
