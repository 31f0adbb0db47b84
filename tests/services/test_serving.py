"""A pulled model behind `mlflow models serve`."""

import os

import numpy as np
import pytest
import requests
from support.models import small_model, some_states
from support.services import BIN, Server, clean_environment, free_port

from closure_study.study.tracking.bundle import write_bundle

pytestmark = pytest.mark.services


def test_the_server_answers_json_and_explains_a_refusal(tmp_path):
    model, folder, port = small_model("forced"), tmp_path / "model", free_port()
    write_bundle(model, folder, {})
    command = [BIN / "mlflow", "models", "serve", "-m", folder, "--env-manager", "local"]
    url, u = f"http://127.0.0.1:{port}", some_states(model)
    server = Server(
        [*command, "--host", "127.0.0.1", "--port", str(port)],
        clean_environment() | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"},
        ["bash", "-c", f": > /dev/tcp/127.0.0.1/{port}"],
        tmp_path / "server.log",
    )

    def post(**request):
        return requests.post(f"{url}/invocations", timeout=300, **request)

    try:
        server.start().ready()
        for initial, t in [(u, 0.25), (u[0], 1)]:
            answer = post(json={"inputs": initial.tolist(), "params": {"steps": 2, "t": t}})
            expected = model.predict(initial, 2, t=t)
            np.testing.assert_array_equal(np.float32(answer.json()["predictions"]), expected)
        example = (folder / "serving_input_example.json").read_text()
        answer = post(data=example, headers={"Content-Type": "application/json"})
        assert np.shape(answer.json()["predictions"]) == (1, 3, 16)
        refusal = post(json={"inputs": [1, 2, 3]})
        assert refusal.status_code == 400
        assert "(3,), but this model takes (trajectory, 16)" in refusal.json()["message"]
    finally:
        server.kill()
