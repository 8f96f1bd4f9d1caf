import http.server
import socket
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import densiflow
from densiflow_client import (
    ApiError,
    Client,
    ClientError,
    JobError,
    ServiceWarning,
    UnreachableError,
)
from tests.harness import ERUPTIONS, free_port
from tests.laws import banana
from tests.relay import Relay


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected


def test_importing_it_does_not_import_the_engine():
    code = "import sys, densiflow_client; print({'densiflow', 'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_frames_and_arrays_give_the_librarys_answers(client, tmp_path):
    frame, states = pd.read_csv(ERUPTIONS), []
    model = client.fit(frame, "mixture", by="kind", progress=states.append)
    model.save(tmp_path / "model")
    local, rows = densiflow.load(tmp_path / "model"), frame[["duration", "wait"]].to_numpy()
    assert (states[-1].status, states[-1].fraction) == ("succeeded", 1)
    for points in (frame[["wait", "kind", "duration"]], rows, rows.tolist(), ERUPTIONS):
        assert_array_equal(model.log_density(points), local.log_density(rows))
    given = {"duration": np.float64(4), "kind": "long"}
    assert_array_equal(
        model.sample_frame(5, 1, given=given)[["wait"]], local.sample(5, 1, given=given)
    )
    assert_array_equal(
        model.log_density([70], columns=["wait"]), local.log_density([70], columns=["wait"])
    )
    assert_array_equal(model.quantile("wait", 0.5).values, local.quantile("wait", 0.5).values)
    assert_array_equal(model.cdf("wait", [70]).values, local.cdf("wait", [70]).values)
    assert (
        model.probability({"wait": (70, None)}).values
        == local.probability({"wait": (70, None)}).values
    )
    assert_array_equal(model.grid(size=4).density.values, local.grid(size=4).density.values)
    assert_array_equal(model.outliers(rows), local.outliers(rows))
    assert_allclose(model.inverse(model.transform(rows[:5])[0]), rows[:5])
    assert model.classify(frame).labels == local.classify(frame).labels
    assert model.score(client.upload(ERUPTIONS)).rows == 600
    with pytest.warns(ServiceWarning, match="far from the data"):
        model.sample(1, given={"duration": 9})
    assert (
        client.import_model(tmp_path / "model", "from.client").id == client.aliases()["from.client"]
    )


def test_errors_carry_the_problem(client):
    with pytest.raises(ApiError, match="no column 'depth'") as refused:
        client.fit(ERUPTIONS, columns=["depth"])
    assert (refused.value.status, refused.value.type) == (422, "urn:densiflow:problem:unfit-data")
    with pytest.raises(ApiError, match=r"no model or alias '\.\.'"):
        client.model("..")
    job = client.submit(banana(40_000, 0)[0], method={"name": "flow", "steps": 100_000})
    with pytest.raises(TimeoutError) as waited:
        client.wait(job, timeout=0.2)
    assert isinstance(waited.value, ClientError)
    with pytest.raises(JobError, match="canceled"):
        client.wait(client.cancel(job.id))
    with Client(f"127.0.0.1:{free_port()}", retries=1) as lost, pytest.raises(UnreachableError):
        lost.aliases()


def test_a_lost_response_does_not_double_the_job(service, client):
    """A relay passes each request on, and drops the connection instead of the first answer."""

    def relay(listener):
        for deliver in (False, True):
            near, far = (
                listener.accept()[0],
                socket.create_connection(("127.0.0.1", service.http.base_url.port)),
            )
            with near, far:
                request = answer = b""
                while not request.endswith(b"}"):
                    request += near.recv(65536)
                far.sendall(request)
                while not answer.endswith(b"}"):
                    answer += far.recv(65536)
                near.sendall(answer if deliver else b"")

    dataset = client.upload(ERUPTIONS)
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        Client(f"127.0.0.1:{listener.getsockname()[1]}") as flaky,
    ):
        threading.Thread(target=relay, args=(listener,), daemon=True).start()
        job = flaky.submit(dataset, method="kde")
    assert [
        j["id"] for j in service.everything("jobs") if j["request"]["dataset_id"] == dataset.id
    ] == [job.id]


def test_a_slow_query_is_sent_once(service, eruptions):
    with Relay(service.url) as relay, Client(relay.url, timeout=1) as impatient:
        with relay.faulty("stall", "^GET", times=1):
            model = impatient.model(eruptions)
        with relay.faulty("stall", "^POST") as sent, pytest.raises(UnreachableError) as raised:
            model.log_density([[2, 55]])
    assert len(sent) == 1
    assert isinstance(raised.value, TimeoutError)
    assert "no answer within 1 s" in str(raised.value)


def test_fit_names_what_it_uploads(client):
    frame = pd.read_csv(ERUPTIONS).head(50)
    for table, fields, name in (
        (ERUPTIONS, {}, "eruptions.csv"),
        (frame, {}, "duration, wait, kind"),
        (frame, {"alias": "named.upload"}, "named.upload"),
        (frame.wait.to_numpy(), {}, "50 rows"),
    ):
        model = client.fit(table, "histogram", **fields)
        assert client.dataset(model.info["dataset_id"]).name == name


def test_only_its_own_errors_escape(client, service, eruptions, tmp_path):
    """Each is also the built-in error that programs may already catch."""
    model, absent = client.model(eruptions), tmp_path / "absent" / "file"
    (closed := Client(service.url)).close()
    for call, built_in in (
        (lambda: client.upload(absent), FileNotFoundError),
        (lambda: client.import_model(tmp_path), IsADirectoryError),
        (lambda: client.download(model.info["dataset_id"], absent), FileNotFoundError),
        (lambda: model.save(absent), FileNotFoundError),
        (lambda: model.score(absent), FileNotFoundError),
        (lambda: client.upload({"a": [1, 2], "b": [1]}), ValueError),
        (lambda: client.upload({"a": 1}), TypeError),
        (lambda: client.upload(ERUPTIONS, "\ud800"), ValueError),
        (lambda: client.model("\ud800"), ValueError),
        (lambda: model.sample(1, given={("a", "b"): 1}), TypeError),
        (lambda: model.predict("wait", [[1]], quantiles="half"), ValueError),
        (lambda: model.sample(object()), Exception),
        (lambda: model.log_density(object()), Exception),
        (lambda: model.log_density(None), Exception),
        (lambda: model.cdf("wait", [np.nan]), Exception),
        (lambda: Client(service.url, "cl\xe9"), Exception),
        (closed.aliases, Exception),
    ):
        with pytest.raises(ClientError) as raised:
            call()
        assert isinstance(raised.value, built_in)


@pytest.mark.parametrize(
    ("body", "encoding"),
    [(b"<html>", "identity"), (b"[]", "identity"), (b"{}", "identity"), (b"{}", "gzip")],
)
def test_another_server_is_not_taken_for_the_service(body, encoding):
    class Stranger(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Encoding", encoding)
            self.end_headers()
            self.wfile.write(body)

    with http.server.HTTPServer(("127.0.0.1", 0), Stranger) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with Client(f"127.0.0.1:{server.server_port}", retries=0) as lost:
            for call in (lost.model, lost.job, lost.dataset, lambda _: list(lost.jobs())):
                with pytest.raises(ClientError, match="Densiflow"):
                    call("name")
        server.shutdown()
