import json
import subprocess

import yaml

from support.needs import ROOT, program

RULES = ROOT / "deploy/prometheus/rules.yml"
# In promtool's notation, a sample a minute for two hours.
HEALTHY = {
    "up": "1x120",
    "process_start_time_seconds": "5x120",
    "wearline_ready": "1x120",
    "wearline_disk_free_bytes": "9e9x120",
    "wearline_store_bytes": "2e9x120",
    "wearline_ticks_total": "0+1x120",
    "wearline_ticks_skipped_total": "0x120",
    "wearline_tick_interval_seconds": "60x120",
    "wearline_class_unavailable": "0x120",
    "wearline_messages_total": "0+100x120",
    "wearline_events_total": "0+100x120",
    "wearline_rejected_total": "0+1x120",
    "wearline_lag_seconds": "2x120",
    "wearline_notices_waiting": "0x120",
    "wearline_possible_loss": "0x120",
}
FAULTS = {
    "WearlineDown": {"up": "0x120"},
    "WearlineNotReady": {"wearline_obstacle": "1x120", "wearline_ready": "0x120", "wearline_messages_total": "7x120"},
    "WearlineRestarting": {"process_start_time_seconds": "5+60x120"},
    "WearlineDiskLow": {"wearline_disk_free_bytes": "2.5e9x120"},
    "WearlineTicksStopped": {"wearline_ticks_total": "7x120"},
    "WearlineTicksSkipped": {"wearline_ticks_skipped_total": "0+0.5x120"},
    "WearlineClassUnavailable": {"wearline_class_unavailable": "1x120"},
    "WearlineNoMessages": {"wearline_messages_total": "7x120", "wearline_lag_seconds": "900x120"},
    "WearlineBehind": {"wearline_lag_seconds": "900x120"},
    "WearlineMessagesMayBeLost": {"wearline_possible_loss": "1x120"},
    "WearlineRejecting": {"wearline_rejected_total": "0+10x120"},
    "WearlineNoticesWaiting": {"wearline_notices_waiting": "2x120"},
}
HOURLY_TICKS = {"wearline_ticks_total": "0x59 1x59 2", "wearline_tick_interval_seconds": "3600x120"}


def case(changes, *alerts):
    series = [{"series": f'{name}{{job="wearline"}}', "values": values} for name, values in (HEALTHY | changes).items()]
    firing = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "110m",
        "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1} for alert in alerts],
    }
    return {"interval": "1m", "input_series": series, "promql_expr_test": [firing]}


def test_each_fault_fires_its_own_rule_and_no_other(tmp_path):
    cases = [case({}), case(HOURLY_TICKS), *(case(changes, alert) for alert, changes in FAULTS.items())]
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": cases}))
    subprocess.run([program("promtool"), "test", "rules", tmp_path / "cases.yml"], check=True)


def test_each_rule_has_a_fault_here_and_a_remedy_in_the_docs():
    names = {rule["alert"] for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]}
    manual = (ROOT / "docs/operations.md").read_text()
    assert names == set(FAULTS) == {name for name in names if f"`{name}`" in manual}
