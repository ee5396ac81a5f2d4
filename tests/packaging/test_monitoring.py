"""The alert rules and the dashboard, against promtool and a Prometheus that scrapes a real daemon."""

import http.client
import json
import re
import subprocess
import urllib.parse
from pathlib import Path

import pytest

from lab import bond, port, require, wait_for

PROJECT = Path(__file__).parents[2]
ALERTS = PROJECT / "services/packaging/alerts.yml"
DASHBOARD = PROJECT / "services/packaging/dashboard.json"
CASES = Path(__file__).with_name("alert_cases.yml")
TARGET = "127.0.0.1:9477"
VARIABLES = {"$instance": TARGET, "$bridge": ".*", "$__rate_interval": "1m"}

pytestmark = pytest.mark.userspace_only


def test_each_alert_fires_when_it_should_and_only_then():
    require("promtool")
    for command in ["check", "rules", "--lint-fatal", ALERTS], ["test", "rules", CASES]:
        done = subprocess.run(["promtool", *command], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    alerts = re.findall(r"alert: (\w+)", ALERTS.read_text())
    assert sorted(alerts) == sorted(re.findall(r'alertname="(\w+)"', CASES.read_text()))


def test_the_alerts_name_only_drop_reasons_that_the_manual_has():
    reasons = "|".join(re.findall(r'reason=~"(.*?)"', ALERTS.read_text())).split("|")
    manual = (PROJECT / "docs/troubleshooting.md").read_text()
    assert [reason for reason in reasons if f"`{reason}`" not in manual] == []


@pytest.fixture(scope="module")
def prometheus(module_lab):
    """Calls the API of a Prometheus that watches a switch with a bond, a controller, flows and drops."""
    require("prometheus")
    lab = module_lab
    h1, h2 = lab.hosts(2)
    lab.cables(lab.namespace(), "m1", "m2")
    uplink = bond("bond0", ["m1", "m2"], mode="balance-tcp", lacp="active")
    lab.br0(port(h1, tag=10), port(h2, tag=10), uplink, controllers=["tcp:127.0.0.1:6653"])
    for _ in range(5):
        h1.wait_reachable(h2)
    h1.send(h1.probe(vlan=20))

    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(ALERTS)],
        "scrape_configs": [{"job_name": "troupe", "static_configs": [{"targets": [TARGET]}]}],
    }
    (lab.folder / "prometheus.yml").write_text(json.dumps(config))
    lab.spawn(
        "prometheus",
        f"--config.file={lab.folder}/prometheus.yml",
        f"--storage.tsdb.path={lab.folder}/tsdb",
        "--web.listen-address=127.0.0.1:9090",
    ).wait_for_log("ready to receive web requests")

    def call(path, **parameters):
        connection = http.client.HTTPConnection("127.0.0.1", 9090)
        with lab.switch.entered():
            connection.request("GET", f"/api/v1/{path}?{urllib.parse.urlencode(parameters)}")
        with connection.getresponse() as response:
            reply = json.load(response)
        connection.close()
        assert reply["status"] == "success", (parameters, reply)
        return reply["data"]

    wait_for(lambda: call("query", query="rate(troupe_drops_total[1m])")["result"], "two scrapes")
    return call


@pytest.mark.parametrize("path", [ALERTS, DASHBOARD], ids=lambda path: path.name)
def test_every_metric_that_is_named_is_scraped(prometheus, path):
    named = set(re.findall(r"troupe_\w+", path.read_text()))
    assert named
    assert named - set(prometheus("label/__name__/values")) == set()


def test_every_panel_has_data_with_the_labels_of_its_legend(prometheus):
    panels = [each for each in json.loads(DASHBOARD.read_text())["panels"] if each["type"] != "row"]
    assert panels
    for target in (target for panel in panels for target in panel["targets"]):
        query = re.sub(r"\$\w+", lambda variable: VARIABLES[variable[0]], target["expr"])
        series = prometheus("query", query=query)["result"]
        assert series, query
        assert set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])) <= set(series[0]["metric"]), query


def test_the_alerts_see_what_is_wrong_with_a_real_switch(prometheus):
    summaries = {
        "Bond bond0 has no enabled member",
        "Bond bond0 has no LACP partner",
        "Bridge br0 cannot reach tcp:127.0.0.1:6653",
    }
    wait_for(lambda: {each["annotations"]["summary"] for each in prometheus("alerts")["alerts"]} == summaries)
