"""`auto`, through the service, beside the peers: test log-likelihood and fitting time.

python -m benchmarks.accuracy [CASE ...]
"""

import io
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import densiflow
from benchmarks.cases import DEVELOPMENT, UNSEEN
from benchmarks.peers import PEERS
from benchmarks.timing import fastest, relative_speed, timed
from tests.harness import Service, npy


def log_density(service, model, points):
    headers = {"Accept": "application/x-npy"}
    return np.load(
        io.BytesIO(
            service.http.post(
                f"/v1/models/{model}/eval", content=npy(points), headers=headers
            ).content
        )
    )


def query_speeds(service, model, test, peer_seconds):
    def sample():
        service.http.post(
            f"/v1/models/{model}/sample",
            json={"count": len(test)},
            headers={"Accept": "application/x-npy"},
        )

    ours = fastest(lambda: log_density(service, model, test))
    columns, given = ["x0", "x3"], {"x0": 1.0}
    quantile = fastest(
        lambda: service.ask(model, "quantile", column="x3", probabilities=[0.5], given=given)
    )
    grid = fastest(lambda: service.ask(model, "grid", columns=columns, size=100), 2)
    ratios = ", ".join(f"{name} {seconds / ours:.2f}" for name, seconds in peer_seconds.items())
    return (
        f"diamonds: eval {1e6 * ours / len(test):.1f} us a point; each peer's time over "
        f"ours: {ratios}; "
        f"sampling over eval {fastest(sample) / ours:.2f}; quantile {quantile:.3f} s; grid "
        f"{grid:.2f} s"
    )


def run(service, cases, peers):
    print(
        "| Case | Rows x columns | auto |",
        " | ".join(peers),
        "| Lead | auto (s) | cv-gmm (s) | Speed |",
    )
    leads, seconds, notes = [], np.zeros(2), []
    for name, load in cases.items():
        train, test = load()
        model, ours = timed(service.fit, train)
        score, scores, fitting, evaluating = log_density(service, model, test).mean(), [], {}, {}
        for peer in peers:
            function, fitting[peer] = timed(PEERS[peer], train)
            values, evaluating[peer] = timed(function, test)
            scores.append(values.mean())
            if peer == "cv-gmm":  # both in this process
                local = densiflow.load(service.http.get(f"/v1/models/{model}/file").content)
                speed = relative_speed(local, function, test)
        leads.append(score - max(scores))
        seconds += ours, fitting["cv-gmm"]
        cells = [
            name,
            f"{len(train):,} x {train.shape[1]}",
            *(f"{s:.3f}" for s in (score, *scores)),
        ]
        print(
            "|",
            " | ".join(cells),
            f"| {leads[-1]:+.3f} | {ours:.1f} | {fitting['cv-gmm']:.1f} | {speed:.2f} |",
            flush=True,
        )
        if name == "diamonds":
            notes.append(query_speeds(service, model, test, evaluating))
    print(
        f"Ahead on {sum(lead > 1e-4 for lead in leads)} of {len(leads)}; worst {min(leads):+.3f}."
    )
    print(
        f"Fitting: {seconds[0]:.0f} s, and cv-gmm {seconds[1]:.0f} s.", *notes, sep="\n", flush=True
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # scikit-learn's, about mixtures that do not converge
    names = [name for name in sys.argv[1:] if name != "--quick"]
    chosen = {name: (DEVELOPMENT | UNSEEN)[name] for name in names}
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder)) as running:
        for group in [chosen] if chosen else [DEVELOPMENT, UNSEEN]:
            run(running, group, ["cv-gmm"] if "--quick" in sys.argv else list(PEERS))
