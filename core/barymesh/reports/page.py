"""A result as one HTML page, with no script and nothing to fetch."""

from collections.abc import Sequence
from html import escape

import numpy as np

from barymesh.errors import InputError
from barymesh.formats.files import counted
from barymesh.privacy.disclosure import who_learns_what
from barymesh.reports.plots import network
from barymesh.reports.plots.lettering import joined, svg
from barymesh.reports.plots.scene import Scene
from barymesh.reports.plots.sheet import Sheet
from barymesh.reports.words import answer_in_words, noise_in_words
from barymesh.results import summaries
from barymesh.results.keys import each_key
from barymesh.results.result import Outcome, RunResult
from barymesh.solvers.families import caveats, family_of_result

_OPEN_ROWS = 12
_MOST_ROWS = 1000

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""

# Every rule is under one class, so that none reaches a notebook's own page.
_STYLE = """<style>
.barymesh { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: white;
  max-width: 620px; padding: .1em .4em; overflow-wrap: anywhere }
body.barymesh { margin: 1em auto 3em }
.barymesh h1 { font-size: 1.5em; line-height: 1.25 }
.barymesh h2 { font-size: 1.2em; margin: 1.6em 0 .3em }
.barymesh svg { width: 100%; height: auto; display: block }
.barymesh svg image { image-rendering: pixelated }
.barymesh figure { margin: 1em 0 }
.barymesh figcaption { font-size: .92em; color: #52606d }
.barymesh .box { padding: .5em .9em; margin: .7em 0; border-left: 4px solid }
.barymesh .good { border-color: #2f855a; background: #eef8f1 }
.barymesh .bad { border-color: #c53030; background: #fdeeee }
.barymesh .mind { border-color: #c77700; background: #fff6e5 }
.barymesh ul { margin: .2em 0; padding-left: 1.2em }
.barymesh .wide { overflow-x: auto }
.barymesh table { border-collapse: collapse; width: 100%; font-size: .92em;
  font-variant-numeric: tabular-nums }
.barymesh th, .barymesh td { white-space: nowrap; text-align: right;
  padding: .25em .45em; border-bottom: 1px solid #e1e5ea }
.barymesh tr > :first-child { text-align: left; white-space: normal; min-width: 5.5em }
.barymesh summary { cursor: pointer; margin: .6em 0 }
@media (max-width: 480px) { .barymesh table { font-size: .8em } }
</style>"""


def report(scene: Scene, picture: Sheet) -> str:
    """The whole page: the answer first, and last how the run went."""
    result = scene.result
    title = escape(f"Barycenter of {scene.title}" if scene.title else "Barycenter")
    parts = [
        _HEAD,
        _STYLE,
        f'<title>{title}</title><body class="barymesh"><h1>{title}</h1>',
        _answer(scene, picture),
        "<h2>Who took part</h2>",
        _members(scene),
        "<h2>Who could learn what</h2>",
        _privacy(scene),
        "<h2>How the run went</h2>",
        _course(result),
    ]
    return "\n".join([*parts, "</body></html>\n"])


def fragment(scene: Scene, picture: Sheet) -> str:
    """The answer alone, for a notebook."""
    return f'{_STYLE}<div class="barymesh">{_answer(scene, picture)}</div>'


def _answer(scene: Scene, picture: Sheet) -> str:
    parts = [
        _verdict(scene.result),
        _warnings(scene.result),
        f"<figure>{svg(picture, 'The barycenter')}",
        f"<figcaption>{escape(picture.caption)}</figcaption></figure>",
        _shown_data(scene),
        _statistics(scene),
    ]
    return "\n".join(parts)


def _verdict(result: RunResult) -> str:
    if not result.converged:
        return '<p class="box bad"><b>Not converged: do not rely on this result.</b></p>'
    words = answer_in_words(result)
    if noise := noise_in_words(result):
        words += f" {noise}"
    colour = "mind" if result.findings.caveats else "good"
    return f'<p class="box {colour}"><b>Converged.</b> {escape(words)}</p>'


def _warnings(result: RunResult) -> str:
    notes = [note[0].upper() + note[1:] for note in caveats(result)]
    if result.absent:
        notes.append(f"The barycenter leaves out these absent agents: {', '.join(result.absent)}.")
    notes += result.warnings
    return f'<div class="box mind"><b>Warnings</b>{_list(notes)}</div>' if notes else ""


def _shown_data(scene: Scene) -> str:
    if not scene.sites:
        return ""
    names = [site.label or site.name for site in scene.sites]
    whose = escape(joined(names)) if len(names) <= 4 else f"{len(names):,} inputs"
    return (
        f'<p class="box mind"><b>This page shows sites\' own data</b> ({whose}). '
        "Share it only as you would that data.</p>"
    )


def _statistics(scene: Scene) -> str:
    result = scene.result
    rows: list[list[str]] = []
    for key, support, masses in each_key(result):
        if len(rows) >= _MOST_ROWS:
            break
        try:
            table = summaries.by_coordinate(support, masses, 0.95)
        except InputError:
            return ""
        for name, values in zip(scene.names[:_MOST_ROWS], np.transpose(table), strict=False):
            if not np.isnan(values[0]):
                rows.append([*_joined(key), name, *_rounded(values.tolist())])
    heads = [*_joined(result.by), "" if result.by else "coordinate"]
    page = _table([*heads, "mean", "std", "median", "2.5%", "97.5%"], rows)
    if len(rows) >= _MOST_ROWS:
        every = f"{len(result.keys):,} keys" if result.keys else f"{len(scene.names):,} columns"
        page += f"<p><code>barymesh summary</code> shows all {every}.</p>"
    if result.gamma and not result.debias:
        page += (
            f"<p>These include the solver's blur (γ = {result.gamma:.3g}), which widens them.</p>"
        )
    return page


def _joined(parts: Sequence[str]) -> list[str]:
    """A key in one cell, which can wrap on a phone."""
    return [joined(parts)] if parts else []


def _rounded(statistics: list[float]) -> list[str]:
    """To the third digit of the standard deviation, which is the second of them."""
    if not 0 < statistics[1] < np.inf:
        return [f"{value:.6g}" for value in statistics]
    places = 2 - int(np.floor(np.log10(statistics[1])))
    return [f"{round(value, max(places, 0)) + 0.0:.12g}" for value in statistics]


def _list(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Rows beyond the first few are folded away, so that what follows can still be found."""

    def some(part: Sequence[Sequence[str]]) -> str:
        lines = ["".join(f"<th>{escape(head)}</th>" for head in heads)]
        lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in part]
        return f'<div class="wide"><table><tr>{"<tr>".join(lines)}</table></div>'

    page = some(rows[:_OPEN_ROWS])
    if rest := rows[_OPEN_ROWS:]:
        page += f"<details><summary>{len(rest):,} more</summary>{some(rest)}</details>"
    return page


def _linked(result: RunResult) -> list[str]:
    return list(dict.fromkeys([*result.agents, *(end for edge in result.edges for end in edge)]))


def _members(scene: Scene) -> str:
    result = scene.result
    known = dict.fromkeys([*_linked(result), *result.origin.data_versions])
    names = [name for name in known if name not in result.absent]
    rows = [[name, "absent"] for name in result.absent]
    for name in names[:_MOST_ROWS]:
        agent = result.agents.get(name)
        called = f"{name} ({scene.labels[name]})" if scene.labels.get(name, name) != name else name
        rows.append([called, ", ".join(_facts(agent, result)) if agent else "took part"])
    words = counted(len(names), "agent")
    if len(result.agents) < len(names):
        words = f"At least {words}, of which this result holds the outcomes of {len(result.agents)}"
    return f"<p>{words}.</p>{_table(['agent', 'part'], rows)}"


def _facts(agent: Outcome, result: RunResult) -> list[str]:
    facts = ["site" if agent.holds_data else "relay"]
    if agent.holds_data and agent.weight is not None:
        facts.append(f"weight {agent.weight:g}")
    if agent.epsilon:
        facts.append(f"ε = {agent.epsilon:g}")
    if agent.epsilon_spent:
        facts.append(f"ε = {agent.epsilon_spent:g} spent in total")
    if agent.bytes_sent:
        facts.append(f"{agent.bytes_sent / 1e3:,.0f} kB sent")
    if agent.restarts:
        facts.append(counted(agent.restarts, "restart"))
    if not result.converged and result.route == "edges":
        facts.append(f"{np.abs(agent.estimate - result.barycenter).sum():.2g} from the rest in L1")
    return facts


def _privacy(scene: Scene) -> str:
    result = scene.result
    epsilons = [agent.epsilon for agent in result.agents.values() if agent.holds_data]
    lines = who_learns_what(masked=result.masked, route=result.route, epsilons=epsilons)
    if not result.converged and (noise := noise_in_words(result)):
        lines.append(noise)
    if scene.sites:
        lines.append("Whoever reads this page sees the inputs that are drawn above.")
    else:
        lines.append("This page draws the barycenter, and no site's own data.")
    return _list(lines)


def _course(result: RunResult) -> str:
    words = (
        f"{counted(result.rounds, 'round')} of {result.solver} took {result.solve_seconds:.2f} s"
    )
    words += f", {family_of_result(result.support).run_in_words(result)}."
    if result.route == "tree":
        words += " Every agent holds the same barycenter."
    else:
        words += f" Agents differ by at most {result.disagreement:.1e} in L1."
    page = f"<p>{escape(words)}</p>"
    if len(result.history) > 2:
        page += svg(network.convergence(result), "The error by round")
    if result.edges:
        some = ", of which some are drawn" if len(result.edges) > network.MOST_EDGES else ""
        page += f"<p>Agents talked along {counted(len(result.edges), 'edge')}{some}.</p>"
        page += svg(network.graph(result, _linked(result)), "The graph of agents")
    return page
