import json

import pytest

from barymesh_deploy.dashboard import dashboard
from barymesh_deploy.monitoring import prometheus_files
from tests.deploy.awkward import NAMES
from tests.deploy.containers.tools import sh
from tests.known import ROOT

pytestmark = pytest.mark.containers


def test_the_alerts_fire_when_they_should_and_only_then():
    sh("promtool", "test", "rules", ROOT / "tests/deploy/alert_cases.yml")


def test_prometheus_accepts_its_configuration(tmp_path):
    for name, text in prometheus_files({n: f"host-{k}" for k, n in enumerate(NAMES)}).items():
        (tmp_path / name).write_text(text)
    sh("promtool", "check", "config", tmp_path / "prometheus.yml")


def lost(given, kept, where=""):
    if isinstance(given, dict) and isinstance(kept, dict):
        return [p for key in given for p in lost(given[key], kept.get(key), f"{where}.{key}")]
    if isinstance(given, list) and isinstance(kept, list):
        return [p for pair in zip(given, kept, strict=True) for p in lost(*pair, f"{where}[]")]
    return [] if given == kept else [where]


def test_grafanas_own_models_know_every_key_of_the_dashboard():
    from grafana_foundation_sdk.cog.encoder import JSONEncoder
    from grafana_foundation_sdk.cog.plugins import register_default_plugins
    from grafana_foundation_sdk.models.dashboard import Dashboard

    def unknown(board):
        return lost(board, json.loads(JSONEncoder().encode(Dashboard.from_json(board))))

    register_default_plugins()
    board = dashboard()
    assert unknown(board) == []
    [trend] = [panel for panel in board["panels"] if panel["type"] == "trend"]
    trend["options"]["xAxis"] = "round"
    assert unknown(board) == [".panels[].options.xAxis"]
