"""The table of medians, spreads and ratios."""

import math
from statistics import median

from bench.model import BRIDGE, OVS, TENFOLD, TROUPE, Figure

# Each figure's samples, by switch.
Samples = dict[Figure, dict[str, list[float]]]


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _cell(values: list[float] | None) -> str:
    if not values:
        return ""
    if len(values) == 1:
        return number(values[0])
    return f"{number(median(values))} ({number(min(values))} to {number(max(values))})"


def _ratio(ours: list[float] | None, theirs: list[float] | None) -> float | None:
    if not ours or not theirs:
        return None
    if median(theirs) == 0:
        return math.inf if median(ours) else 1
    return median(ours) / median(theirs)


def _verdict(figure: Figure, ours: list[float] | None, ratio: float | None) -> str:
    targets = []
    if figure.at_least is not None and ratio is not None:
        targets.append((f"ratio ≥ {round(figure.at_least, 2):g}", ratio >= figure.at_least))
    if figure.at_most is not None and ratio is not None:
        targets.append((f"ratio ≤ {round(figure.at_most, 2):g}", ratio <= figure.at_most))
    if figure.below is not None and ours:
        targets.append((f"under {figure.below:g} {figure.unit}", median(ours) < figure.below))
    return "; ".join(f"{target}: {'met' if is_met else 'MISSED'}" for target, is_met in targets)


def table(samples: Samples, datapath: str, has_targets: bool = True) -> str:
    """Markdown. A variant gets a row of its own under its figure."""
    rows = [["Work", "Unit", TROUPE, OVS, BRIDGE, "Ratio", "Target"], ["---"] * 7]
    for figure, by_switch in samples.items():
        peers = by_switch.get(OVS), by_switch.get(BRIDGE)
        variants = [name for name in by_switch if name not in (TROUPE, OVS, BRIDGE)]
        needs_own_row = TROUPE in by_switch or not variants
        for name in [TROUPE] * needs_own_row + variants:
            ours = by_switch.get(name)
            ratio = _ratio(ours, by_switch.get(TROUPE if name == TENFOLD else OVS))
            is_judged = has_targets and name in (TROUPE, TENFOLD) and datapath in figure.targeted_on
            rows.append(
                [
                    figure.label if name == TROUPE else f"{figure.label} ({name})",
                    figure.unit,
                    *map(_cell, (ours, *peers)),
                    "" if ratio is None else f"{ratio:.2f}" if ratio >= 0.01 else f"{ratio:.1g}",
                    _verdict(figure, ours, ratio) if is_judged else "",
                ]
            )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
