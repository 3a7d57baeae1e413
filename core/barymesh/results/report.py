"""A result as one HTML page, with no script and nothing to fetch."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import islice

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import counted
from barymesh.results import summaries
from barymesh.results.disclosure import noise_line, who_learns_what
from barymesh.results.keys import each_key
from barymesh.results.plots import network
from barymesh.results.plots.canvas import Box, Vector
from barymesh.results.plots.masses import HEIGHT, WIDTH, View
from barymesh.results.result import Outcome, Result, caveats

_MOST_CARDS = 600
_OPEN_CARDS = 30
_MOST_ROWS = 1000
"""Of the table of figures, which has one for each key and coordinate."""

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: white;
       max-width: 760px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em } h2 { font-size: 1.2em; margin: 1.8em 0 .3em }
svg { max-width: 100%; height: auto; display: block }
.good, .bad { padding: .6em 1em; border-left: 4px solid #2f855a; background: #eef8f1 }
.bad { border-color: #c53030; background: #fdeeee }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { white-space: nowrap; text-align: right;
         padding: .25em .6em; border-bottom: 1px solid #e1e5ea }
tr > :first-child { text-align: left }
.cards { display: grid; grid-template-columns: repeat(auto-fill, 140px); gap: 14px }
figure { margin: 0; font-size: 12px; line-height: 1.35 }
.wide { overflow-x: auto }
summary { cursor: pointer; margin: 1em 0 }
</style>"""


def report(
    result: Result,
    view: View,
    others: Sequence[Array],
    gaps: Mapping[str, float],
    job_name: str | None,
) -> str:
    """`gaps` holds each agent's L1 distance from the barycenter."""
    title = escape(f"Barycenter of {job_name}" if job_name else "Barycenter")
    canvas = Vector(WIDTH, HEIGHT)
    caption = "Barycenter" if result.converged else "The barycenter so far"
    view.draw(canvas, result.barycenter, others, caption)
    names = {*result.agents, *(end for edge in result.edges for end in edge)}
    parts = [
        _HEAD,
        f"<title>{title}</title><h1>{title}</h1>",
        _verdict(result),
        _warnings(result),
        canvas.svg("The barycenter"),
        _figures(result, view),
        _privacy(result),
        "<h2>Convergence</h2>",
        f"<p>{_convergence_key(result)}</p>",
        network.convergence(result),
        "<h2>Graph</h2>",
        f"<p>{counted(len(names), 'agent')} and {counted(len(result.edges), 'edge')}"
        f"{', of which some are drawn' if len(result.edges) > network.MOST_EDGES else ''}.</p>",
        network.graph(result),
        _sites(result) if result.support._atoms else _cards(result, view, gaps, len(names)),
    ]
    return "\n".join([*parts, "</html>\n"])


def _verdict(result: Result) -> str:
    verdict = "Converged." if result.converged else "Not converged: do not rely on this result."
    notes = "".join(f"<br>{escape(note[0].upper() + note[1:])}" for note in caveats(result))
    if result.support._atoms:
        how = "on a free support, with no blur."
    else:
        how = (
            f"with γ = {result.gamma:g}{', debiased' if result.debias else ''}. Agents differ by "
            f"at most {result.disagreement:.1e} in L1."
        )
    return (
        f'<p class="{"good" if result.converged else "bad"}"><b>{verdict}</b> '
        f"{counted(result.rounds, 'round')} of {escape(result.method)} took "
        f"{result.solve_seconds:.2f} s, {how}{notes}</p>"
    )


def _warnings(result: Result) -> str:
    if not result.warnings:
        return ""
    notes = "".join(f"<br>{escape(note)}" for note in result.warnings)
    return f'<p class="bad"><b>The job was warned:</b>{notes}</p>'


def _figures(result: Result, view: View) -> str:
    rows: list[list[str]] = []
    for key, support, masses in each_key(result):
        if len(rows) >= _MOST_ROWS:
            break
        try:
            table = summaries.by_coordinate(support, masses, 0.95)
        except InputError:
            return ""
        for name, values in zip(view.names, np.transpose(table), strict=True):
            rows.append([*key, name, *(f"{value:.6g}" for value in values)])
    page = _table([*result.by, "coordinate", "mean", "std", "median", "2.5%", "97.5%"], rows)
    if len(rows) < len(result.keys) * len(view.names):
        page += f"<p><code>barymesh summary</code> shows all {len(result.keys):,} keys.</p>"
    if not result.debias and not result.support._atoms:
        page += "<p>These include the blur of γ, which widens them.</p>"
    return page


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{escape(head)}</th>" for head in heads)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return f'<div class="wide"><table><tr>{"<tr>".join(lines)}</table></div>'


def _sites(result: Result) -> str:
    """Where all agents hold the same atoms, they have no estimates of their own to draw."""
    agents = islice(result.agents.values(), _MOST_CARDS)
    rows = [[agent.name, ", ".join(_facts(agent))] for agent in agents]
    return f"<h2>Agents</h2><p>All hold the same barycenter.</p>{_table(['agent', ''], rows)}"


def _facts(agent: Outcome) -> list[str]:
    facts = []
    if not agent.holds_data:
        facts.append("relay")
    elif agent.weight is not None:
        facts.append(f"weight {agent.weight:g}")
    if agent.bytes_sent:
        facts.append(f"{agent.bytes_sent / 1e6:,.2f} MB sent")
    if agent.restarts:
        facts.append(counted(agent.restarts, "restart"))
    return facts


def _privacy(result: Result) -> str:
    epsilons = [agent.epsilon for agent in result.agents.values() if agent.holds_data]
    lines = who_learns_what(masked=result.masked, route=result.route, epsilons=epsilons)
    if noise := noise_line(result.privacy["epsilon"], result.noise_error):
        lines.append(noise)
    return f"<h2>Who could learn what</h2><p>{'<br>'.join(map(escape, lines))}</p>"


def _convergence_key(result: Result) -> str:
    if result.support._atoms:
        return "How much the barycenter still changed at each check."
    key = "Blue: a bound on the distance between any two agents' estimates."
    if not network.has_residual(result):
        return key
    return (
        f"{key} Orange: {'debiasing still to do' if result.debias else 'noise in the gradients'}."
    )


def _cards(result: Result, view: View, gaps: Mapping[str, float], everyone: int) -> str:
    names, note = list(gaps), "The gap is the L1 distance from the barycenter above."
    if len(names) > _OPEN_CARDS:
        names = sorted(names, key=gaps.__getitem__, reverse=True)[:_MOST_CARDS]
        note += " The largest gaps come first."
    if len(names) < everyone:
        note += f" {len(names):,} of the {everyone:,} agents are shown."
    degrees = Counter(end for edge in result.edges for end in edge)
    cards = []
    for name in names:
        agent, canvas = result.agents[name], Vector(140, 100)
        view.sketch(canvas, Box(1, 1, 138, 98), agent.estimate)
        facts = [f"gap {gaps[name]:.1e}", *_facts(agent)]
        if len(gaps) == everyone:
            facts.append(counted(degrees[name], "neighbour"))
        cards.append(
            f"<figure>{canvas.svg(f'The estimate of {name}')}<figcaption><b>{escape(name)}</b>"
            f"<br>{escape(', '.join(facts))}</figcaption></figure>"
        )
    page = f"<h2>Each agent's estimate</h2><p>{note}</p>"
    page += f'<div class="cards">{"".join(cards[:_OPEN_CARDS])}</div>'
    if rest := cards[_OPEN_CARDS:]:
        page += f"<details><summary>{len(rest):,} more</summary>"
        page += f'<div class="cards">{"".join(rest)}</div></details>'
    return page
