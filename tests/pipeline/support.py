"""Configs, Snakemake, data files and a web server for the tests of the workflow."""

import csv
import os
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
from scipy.io import savemat

from densreg.pipeline.hashing import file_sha256
from densreg.pipeline.planning.config import resolve
from tests.support import ROOT, output_of

SNAKEFILE = ROOT / "Snakefile"
DEFAULTS = ROOT / "config.yaml"
SCHEMA = ROOT / "workflow" / "schemas" / "config.schema.yaml"


def resolved(**overrides):
    return resolve(overrides, DEFAULTS, SCHEMA)


def snakemake(folder, *arguments, snakefile=SNAKEFILE, succeeds=True, **variables):
    """Run Snakemake offline, with none of the tester's own data, and return all that it prints."""
    inherited = {key: value for key, value in os.environ.items() if "DENSREG" not in key}
    return output_of(
        [sys.executable, "-m", "snakemake", "--snakefile", snakefile, *arguments],
        folder,
        succeeds,
        env=inherited | {"DENSREG_OFFLINE": "1"} | variables,
        timeout=1200,
        start_new_session=True,  # so that a test can kill this run and nothing else
    )


def install(site, name, version, *requires):
    """Put a made-up package, or another version of it, in a folder for Python's path."""
    (site / f"{name}.dist-info").mkdir(parents=True, exist_ok=True)
    lines = [f"Name: {name}", f"Version: {version}", *(f"Requires-Dist: {r}" for r in requires)]
    (site / f"{name}.dist-info" / "METADATA").write_text("\n".join(lines))
    (site / f"{name}.dist-info" / "top_level.txt").write_text(name)
    (site / name).mkdir(exist_ok=True)
    (site / name / "__init__.py").touch()


def read_scores(path):
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return {(row["split"], row["metric"], row["response"]): float(row["value"]) for row in rows}


def write_sarcos_like(folder, n=400):
    """Made-up files in SARCOS's format, with its leak. Returns their checksums."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 21))
    table = np.hstack([X, X[:, :7] + rng.normal(size=(n, 7))])
    for name, rows in {"sarcos_inv": table, "sarcos_inv_test": table[::10]}.items():
        savemat(folder / f"{name}.mat", {name: rows})
    return {name: file_sha256(folder / name) for name in ("sarcos_inv.mat", "sarcos_inv_test.mat")}


@contextmanager
def serving(files, tls=None):
    """Serve {name: bytes} on the loopback interface; yield its address and the names asked for.

    A name that starts with "cut/" is announced in full, but only half of it is sent. One that
    starts with "busy/" is refused once, with a 503. One that starts with "late/" gets no answer
    the first time. `tls` is a server's SSL context.
    """
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path[1:]
            asked.append(name)
            if name not in files:
                self.send_error(404)
                return
            if name.startswith("busy/") and asked.count(name) == 1:
                self.send_error(503)
                return
            if name.startswith("late/") and asked.count(name) == 1:
                self.rfile.read()  # until the client gives up
                return
            body = files[name]
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if name.startswith("cut/") else body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()
