"""What the user must be told about a result."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from barymesh.results.result import Result


def caveats(result: Result) -> list[str]:
    """What the user must be told about this result."""
    notes = []
    if not result.converged and result.support._atoms:
        notes.append(
            f"not converged after {result.rounds} rounds: the atoms' law still changes by "
            f"{result.history[-1].error:.2g}, and the tolerance is {result.tolerance:g}. "
            "Raise max_rounds or the tolerance."
        )
    elif not result.converged:
        last = result.history[-1]
        cause = (
            "sampling noise is" if result.method != "sinkhorn" else "debiasing has still to move"
        )
        gap = f"agents differ by up to {last.disagreement:.2g}"
        remedy = "Raise max_rounds, gamma or the tolerance."
        if last.residual > last.disagreement:
            gap = f"{cause} about {last.residual:.2g}"
            if result.debias and result.gamma > 1.5 * (default := result.support.default_gamma()):
                remedy = f"Lower gamma to about {default:.2g}, or raise the tolerance."
            elif result.debias:
                remedy = "Raise max_rounds or the tolerance."
        notes.append(
            f"not converged after {result.rounds} rounds: {gap} in L1, and the tolerance is "
            f"{result.tolerance:g}. {remedy}"
        )
    if result.sampling_error > result.tolerance:
        notes.append(
            f"the pools of draws leave a sampling error of about {result.sampling_error:.1g} in "
            "L1, above the tolerance. A pool four times as large halves it."
        )
    return [*notes, *result.support._notes]
