"""Configuration for Prometheus and Grafana."""

import json
from collections.abc import Mapping
from importlib.resources import files

from barymesh_deploy.conventions import CONFIG, METRICS_PORT
from barymesh_deploy.dashboard import DATASOURCE, dashboard
from barymesh_deploy.rendering import yaml_text

PROMETHEUS_IMAGE, PROMETHEUS_PORT = "prom/prometheus:v3.5.0", 9090
GRAFANA_IMAGE, GRAFANA_PORT = "grafana/grafana:11.6.0", 3000

PROMETHEUS_COMMAND = [f"--config.file={CONFIG}/prometheus.yml", "--storage.tsdb.path=/prometheus"]

# Anyone who reaches the port may look, and nobody can log in: there is no default password.
GRAFANA_ENVIRONMENT = {
    "GF_PATHS_PROVISIONING": CONFIG,
    "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH": f"{CONFIG}/json/barymesh.json",
    "GF_AUTH_ANONYMOUS_ENABLED": "true",
    "GF_AUTH_ANONYMOUS_ORG_ROLE": "Viewer",
    "GF_AUTH_BASIC_ENABLED": "false",
    "GF_AUTH_DISABLE_LOGIN_FORM": "true",
    "GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION": "true",
    "GF_ANALYTICS_REPORTING_ENABLED": "false",
    "GF_ANALYTICS_CHECK_FOR_UPDATES": "false",
    "GF_PLUGINS_PREINSTALL_DISABLED": "true",
    "GF_LOG_LEVEL": "warn",
}

_INTERVAL = "5s"
_FEW_AGENTS = 16
"""Up to this many on one host are scraped every second, since their jobs take only a few."""


def interval_on_one_host(agents: int) -> str:
    """How often Compose's Prometheus scrapes."""
    return "1s" if agents <= _FEW_AGENTS else _INTERVAL


def prometheus_files(hosts: Mapping[str, str], interval: str = _INTERVAL) -> dict[str, str]:
    """`hosts` is by agent. Unlike a look-up of live hosts, a list shows who never came up."""
    scrape = {
        "job_name": "barymesh",
        # The target's `agent` label is for `up`. Agents put the same on their own series.
        "honor_labels": True,
        "static_configs": [
            {"targets": [f"{host}:{METRICS_PORT}"], "labels": {"agent": name}}
            for name, host in hosts.items()
        ],
    }
    config = {
        "global": {"scrape_interval": interval, "evaluation_interval": _INTERVAL},
        "rule_files": ["alerts.yml"],
        "scrape_configs": [scrape],
    }
    alerts = files(__package__).joinpath("alerts.yml").read_text(encoding="utf-8")
    return {"prometheus.yml": yaml_text(config), "alerts.yml": alerts}


def dashboard_text() -> str:
    return json.dumps(dashboard(), indent=1) + "\n"


def grafana_files(prometheus: str, interval: str = _INTERVAL) -> dict[str, str]:
    source = {
        "name": "Prometheus",
        "uid": DATASOURCE,
        "type": "prometheus",
        "access": "proxy",
        "url": f"http://{prometheus}:{PROMETHEUS_PORT}",
        "isDefault": True,
        "jsonData": {"timeInterval": interval},
    }
    provider = {"name": "barymesh", "type": "file", "options": {"path": f"{CONFIG}/json"}}
    return {
        "datasources/prometheus.yml": yaml_text({"apiVersion": 1, "datasources": [source]}),
        "dashboards/provider.yml": yaml_text({"apiVersion": 1, "providers": [provider]}),
        # Grafana logs an error for each provisioning folder that is missing.
        "alerting/no-alerts.yml": yaml_text({"apiVersion": 1}),
        "plugins/no-plugins.yml": yaml_text({"apiVersion": 1, "apps": []}),
        "json/barymesh.json": dashboard_text(),
    }
