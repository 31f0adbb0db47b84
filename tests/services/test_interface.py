"""`closure-study ui` on a laptop's storage."""

import re
import shutil
import signal
import subprocess

import psutil
import pytest
import requests
from support.cluster import browser_page
from support.services import BIN, clean_environment, wait_for

pytestmark = [pytest.mark.services, pytest.mark.xdist_group("stack")]


def test_ui_rebuilds_a_lost_database_and_ends_with_ctrl_c(left_alone, tmp_path):
    storage = tmp_path / "50% done? #1"
    shutil.copytree(left_alone.storage, storage, ignore=shutil.ignore_patterns("mlflow*"))
    with subprocess.Popen(
        [BIN / "closure-study", "ui", "--storage", storage],
        env=clean_environment(),
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as ui:
        try:
            url = next(found[0] for line in ui.stdout if (found := re.search(r"http://\S+", line)))
            servers = psutil.Process(ui.pid).children(recursive=True)
            listening = {c.laddr.ip for server in servers for c in server.net_connections()}
            assert listening == {"127.0.0.1"}
            query = {"experiment_ids": ["1"], "filter": "attributes.run_name = 'alone'"}
            (run,) = requests.post(f"{url}/api/2.0/mlflow/runs/search", json=query).json()["runs"]
            (used,) = run["inputs"]["dataset_inputs"]
            assert used["dataset"]["digest"] == left_alone.problem().fingerprint
            artifact = {"run_uuid": run["info"]["run_id"], "path": "report/index.html"}
            report = requests.get(f"{url}/get-artifact", params=artifact).content
            assert report == (left_alone.path / "report/index.html").read_bytes()
            with browser_page() as page:
                page.set_viewport_size({"width": 3000, "height": 900})  # Room for every column.
                page.goto(next(line for line in ui.stdout if "Trials of alone" in line).split()[-1])
                page.get_by_role("link", name="no closure").wait_for()
                rows = page.locator(".ag-pinned-left-cols-container [role=row]").all()
                rows.sort(key=lambda row: row.get_attribute("row-index"))
                results = left_alone.results().sort("val_score")
                assert [row.get_by_role("link").inner_text() for row in rows] == [
                    f"disc-opt n_t={n_t} seed={seed}" if n_t else "no closure"
                    for n_t, seed in results.select("n_t", "seed").rows()
                ]
                headers = page.locator("[role=columnheader]").all_inner_texts()
                assert {"val_score", "n_t", "seed"} <= {text.strip() for text in headers}
                page.screenshot(path=tmp_path / "runs.png")
        finally:
            ui.send_signal(signal.SIGINT)
    assert ui.returncode == 130

    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_for(lambda: not any(map(alive, servers)), "the server's end", seconds=60)
    assert {path.name for path in tmp_path.iterdir()} == {storage.name, "runs.png"}
