"""The Grafana dashboard.

Only graphs over time need several scrapes. The rest shows totals and the agents' own history, so
a run that ended before the first scrape fills it too.
"""

import re
from typing import Any

DATASOURCE = "barymesh-prometheus"

Json = dict[str, Any]

_SOURCE = {"type": "prometheus", "uid": "${datasource}"}
_LOG = {"scaleDistribution": {"type": "log", "log": 10}, "showPoints": "auto", "lineWidth": 2}
_LAST = {"calcs": ["lastNotNull"], "fields": "", "values": False}
_COLUMNS = 24
_AGE = "time() - max(barymesh_answer_timestamp_seconds)"


def _panel(kind: str, title: str, about: str, queries: dict[str, str], **defaults: Any) -> Json:
    """`queries` is by legend. Agents' metrics in them are narrowed to the chosen job."""
    instant = kind != "timeseries"
    targets = [
        {
            "refId": chr(ord("A") + k),
            "datasource": _SOURCE,
            "expr": re.sub(r"\b(up|barymesh_(?!hub_|node_)\w+)\b", r'\1{job="$job"}', query),
            "legendFormat": legend,
            "instant": instant,
            "range": not instant,
        }
        for k, (legend, query) in enumerate(queries.items())
    ]
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": _SOURCE,
        "targets": targets,
        "fieldConfig": {"defaults": defaults, "overrides": []},
    }


def _plain() -> Json:
    return {"mode": "fixed", "fixedColor": "blue"}


def _stat(title: str, about: str, query: str, **defaults: Any) -> Json:
    panel = _panel("stat", title, about, {title: query}, **{"color": _plain()} | defaults)
    return panel | {"options": {"reduceOptions": _LAST, "graphMode": "none"}}


def _bars(title: str, about: str, query: str, unit: str) -> Json:
    panel = _panel("bargauge", title, about, {"{{agent}}": query}, unit=unit, min=0, color=_plain())
    options = {"reduceOptions": _LAST, "orientation": "horizontal", "displayMode": "basic"}
    return panel | {"options": options}


def _words(*states: tuple[str, str]) -> list[Json]:
    """Show 0, 1, ... as these (text, colour)."""
    options = {str(k): {"text": text, "color": color} for k, (text, color) in enumerate(states)}
    return [{"type": "value", "options": options}]


def _headlines() -> list[Json]:
    states = _words(("running", "blue"), ("stopped unconverged", "orange"), ("converged", "green"))
    return [
        _stat(
            "Job",
            "Whether the job has ended at every live agent, and how.",
            "min(barymesh_finished + barymesh_converged)",
            mappings=states,
        ),
        _stat(
            "Progress",
            "From the largest possible disagreement, 2, to the tolerance, in logarithm.",
            "clamp(ln(max(barymesh_disagreement) / 2) / ln(max(barymesh_tolerance) / 2), 0, 1)",
            unit="percentunit",
        ),
        _stat("Round", "Rounds completed by every live agent.", "min(barymesh_round)"),
        _stat(
            "Disagreement",
            "The error that must come within the tolerance.",
            "max(barymesh_disagreement)",
            unit="sci",
            decimals=1,
        ),
        _stat("Restarts", "Of all agents.", "sum(barymesh_restarts_total)"),
        _stat(
            "Traffic",
            "Sent by all agents, since each last started.",
            "sum(barymesh_sent_bytes_total)",
            unit="bytes",
        ),
    ]


def _mesh() -> list[Json]:
    trouble = "barymesh_failed + barymesh_blocked + barymesh_files_refused"
    return [
        _stat("Epoch", "Fresh starts, after changes of data or members.", "max(barymesh_epoch)"),
        _stat("Sites present", "Sites with data in this epoch.", "max(barymesh_sites_present)"),
        _stat("Age of the answer", "Since the last one was written.", _AGE, unit="s"),
        _stat(
            "Agents in trouble",
            "Failed, blocked, or refusing their files. `barymesh status` says why.",
            f"sum(clamp_max({trouble}, 1))",
            color={"mode": "thresholds"},
            thresholds=_steps("green", 1, "red"),
        ),
        _stat(
            "Certificates last",
            "Until the first agent's certificate expires.",
            "min(barymesh_certificate_expiry_timestamp_seconds) - time()",
            unit="s",
            color={"mode": "thresholds"},
            thresholds=_steps("red", 14 * 86_400, "green"),
        ),
        _stat("Sites absent", "This epoch goes on without them.", "max(barymesh_sites_absent)"),
    ]


def _steps(below: str, limit: float, above: str) -> Json:
    steps = [{"color": below, "value": None}, {"color": above, "value": limit}]
    return {"mode": "absolute", "steps": steps}


def _epochs() -> list[Json]:
    sites = {"present": "max(barymesh_sites_present)", "absent": "max(barymesh_sites_absent)"}
    states = {
        "{{agent}} failed": "barymesh_failed",
        "{{agent}} is blocked": "barymesh_blocked",
        "{{agent}} refuses its files": "barymesh_files_refused",
    }
    graphs = [
        ("Epochs", "Each step is a fresh start.", {"epoch": "max(barymesh_epoch)"}, "none"),
        ("Sites over time", "With a quorum, the mesh goes on without some.", sites, "none"),
        ("Age over time", "It falls to 0 with each new answer.", {"age": _AGE}, "s"),
        ("Who is in trouble", "1 while it lasts.", states, "none"),
    ]
    panels = [
        _panel("timeseries", title, about, queries, unit=unit, min=0, decimals=0)
        for title, about, queries, unit in graphs
    ]
    # Three entries for each agent would leave no room for the graph. The tooltip names them.
    panels[-1]["options"] = {"legend": {"showLegend": False}}
    return panels


def _convergence() -> list[Json]:
    by_round = _panel(
        "trend",
        "Disagreement by round",
        "From the agents' own history, so it is complete however short the run.",
        {"disagreement": "max by (round) (barymesh_history_disagreement) > 0"},
        unit="sci",
        custom=_LOG,
    )
    by_round["targets"][0]["format"] = "table"
    by_round["options"] = {"xField": "round"}
    # The round is a label, hence text, and a trend needs ascending numbers.
    number = {"targetField": "round", "destinationType": "number"}
    by_round["transformations"] = [
        {"id": "filterFieldsByName", "options": {"include": {"names": ["round", "Value"]}}},
        {"id": "convertFieldType", "options": {"conversions": [number]}},
        {"id": "sortBy", "options": {"sort": [{"field": "round"}]}},
    ]
    linear = [
        {"id": "unit", "value": "none"},
        {"id": "custom.scaleDistribution", "value": {"type": "linear"}},
    ]
    by_round["fieldConfig"]["overrides"] = [
        {"matcher": {"id": "byName", "options": "round"}, "properties": linear},
        {
            "matcher": {"id": "byName", "options": "Value"},
            "properties": [{"id": "displayName", "value": "disagreement"}],
        },
    ]
    queries = {
        "disagreement": "max(barymesh_disagreement)",
        "distance to consensus": "max(barymesh_consensus_distance)",
        "tolerance": "max(barymesh_tolerance)",
    }
    about = "The job ends when the disagreement reaches the tolerance."
    return [
        by_round,
        _panel("timeseries", "Disagreement over time", about, queries, unit="sci", custom=_LOG),
    ]


def _agents() -> list[Json]:
    alive = _panel(
        "stat",
        "Who is down",
        "Whether Prometheus reaches each agent.",
        {"{{agent}}": "up"},
        mappings=_words(("down", "red"), ("up", "green")),
    )
    alive["options"] = {
        "reduceOptions": _LAST,
        "graphMode": "none",
        "colorMode": "background",
        "textMode": "value_and_name",
    }
    return [
        alive,
        _bars(
            "Who is slow",
            "Computing and saving, per round. The slowest agent sets the pace of all.",
            "sort_desc((barymesh_compute_seconds_total + barymesh_checkpoint_seconds_total)"
            " / clamp_min(barymesh_round_duration_seconds_count, 1))",
            "s",
        ),
        _bars(
            "Traffic per round",
            "Sent by each agent to all its neighbours.",
            "sort_desc(barymesh_sent_bytes_total"
            " / clamp_min(barymesh_round_duration_seconds_count, 1))",
            "bytes",
        ),
    ]


def _live() -> list[Json]:
    rounds = "min(rate(barymesh_round_duration_seconds_count[$__rate_interval]))"
    waited = "max by (neighbour) (barymesh_waiting_for * ignoring (neighbour) group_left "
    return [
        _panel("timeseries", "Rounds per second", "Of the whole job.", {"rounds": rounds}, min=0),
        _panel(
            "timeseries",
            "Who is waited for",
            "How long a neighbour has been waiting for this agent's message.",
            {"{{neighbour}}": f"{waited}barymesh_waiting_seconds)"},
            unit="s",
            min=0,
        ),
        _panel(
            "timeseries",
            "Traffic per second",
            "Sent by each agent.",
            {"{{agent}}": "rate(barymesh_sent_bytes_total[$__rate_interval])"},
            unit="Bps",
            min=0,
        ),
    ]


def _federation() -> list[Json]:
    waiting, running = (
        f'sum(barymesh_hub_open_questions{{state="{s}"}})' for s in ("waiting", "running")
    )
    answered, failed = (
        f'sum(barymesh_hub_questions_total{{state="{s}"}})' for s in ("answered", "failed")
    )
    return [
        _stat(
            "Federation: sites", "Sites that are members.", 'sum(barymesh_hub_members{role="site"})'
        ),
        _stat(
            "Sites connected",
            "Sites whose node is connected to the hub.",
            "sum(barymesh_hub_site_online)",
        ),
        _stat("Questions waiting", "They wait for approvals, or for their turn.", waiting),
        _stat("Questions running", "They have begun, and have no answer yet.", running),
        _stat(
            "Oldest open question",
            "The time since it was asked.",
            "max(barymesh_hub_oldest_question_seconds)",
            unit="s",
        ),
        _stat("Questions answered", "Since the hub was set up.", answered),
        _stat("Questions failed", "They were declined or withdrawn, or a site stopped.", failed),
        _stat(
            "Callers refused",
            "Strangers and revoked members, since the hub started.",
            "sum(barymesh_hub_refused_total)",
        ),
    ]


def dashboard() -> Json:
    panels: list[Json] = []
    top = 0
    rows = [(_headlines(), 4), (_mesh(), 4), (_convergence(), 9), (_epochs(), 7)]
    for row, height in (*rows, (_agents(), 9), (_live(), 7), (_federation(), 4)):
        width = _COLUMNS // len(row)
        for k, panel in enumerate(row):
            place = {"x": k * width, "y": top, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": place, **panel})
        top += height
    variables = [
        {"name": "datasource", "type": "datasource", "query": "prometheus"},
        {
            "name": "job",
            "type": "query",
            "datasource": _SOURCE,
            "query": "label_values(barymesh_round, job)",
            "refresh": 2,
        },
    ]
    return {
        "uid": "barymesh",
        "title": "barymesh",
        "schemaVersion": 41,
        "refresh": "5s",
        "time": {"from": "now-15m", "to": "now"},
        "templating": {"list": variables},
        "panels": panels,
    }
