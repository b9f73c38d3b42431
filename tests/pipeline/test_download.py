import hashlib
import io
import ssl
import subprocess
import zipfile
from pathlib import Path

import pytest

from densreg.io.files import replacing
from densreg.pipeline.planning.plan import unavailable
from densreg.pipeline.steps import download
from tests.pipeline.support import serving

CONTENT = bytes(range(256)) * 40
CORRUPT = b"x" + CONTENT[1:]


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README", "first")
        archive.writestr(name, content)
    return buffer.getvalue()


FILES = {
    "good.bin": CONTENT,
    "busy/good.bin": CONTENT,
    "late/good.bin": CONTENT,
    "corrupt.bin": CORRUPT,
    "page.bin": b"\n<!DOCTYPE html><html><body>Please sign in.</body></html>",
    "page.zip": b"\xef\xbb\xbf<HTML>Moved</HTML>",
    "empty.bin": b"",
    "cut/off.bin": CONTENT,
    "good+one.zip": zipped("folder/table.bin", CONTENT),
    "corrupt.zip": zipped("table.bin", CORRUPT),
    "other.zip": zipped("other.bin", CONTENT),
    "short.zip": zipped("table.bin", CONTENT)[:-30],
}
BAD = {
    "absent.bin": "404",
    "page.bin": "a web page",
    "corrupt.bin": "have the SHA-256",
    "cut/off.bin": "IncompleteRead",
    "corrupt.zip": "have the SHA-256",
    "other.zip": "holds no table.bin",
    "short.zip": "not a zip file",
}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("DENSREG_OFFLINE")
    Path("data").mkdir()
    with serving(FILES) as address_and_requests:
        yield address_and_requests


def get(server, *names):
    with replacing("data/table.bin") as target:
        download.run(
            data=target,
            file="table.bin",
            data_dir="data",
            sha256=hashlib.sha256(CONTENT).hexdigest(),
            addresses=[f"{server[0]}/{name}" for name in names],
        )
    return Path("data/table.bin").read_bytes()


def mirror(monkeypatch, content):
    Path("my mirror").mkdir()
    Path("my mirror/table.bin").write_bytes(content)
    monkeypatch.setenv("DENSREG_DATA", "my mirror")


@pytest.mark.parametrize("good", ["good.bin", "good+one.zip"])
def test_addresses_are_tried_in_order_until_one_gives_the_file(server, good):
    assert get(server, *BAD, good, "never.bin") == CONTENT
    assert server[1] == [*BAD, good]


@pytest.mark.parametrize(("name", "cause"), BAD.items())
def test_a_bad_download_leaves_nothing_and_names_cause_and_remedy(server, name, cause):
    with pytest.raises(OSError, match=f"{name}: .*{cause}.*Put a good copy in .*data"):
        get(server, name)
    assert list(Path("data").iterdir()) == []


def probe(server, name):
    """The plan's reasons to do without the file."""
    downloads = {"table.bin": {"addresses": [f"{server[0]}/{name}"]}}
    config = {"data_dir": "data", "offline": False, "downloads": downloads}
    return unavailable(["table.bin"], config).get("table.bin", [])


@pytest.mark.parametrize(
    ("name", "cause"), [("page.bin", "web page"), ("page.zip", "web page"), ("empty.bin", "empty")]
)
def test_the_plan_does_without_a_file_whose_address_answers_with_something_else(
    server, name, cause
):
    (reason,) = probe(server, name)
    assert cause in reason.removeprefix(f"{server[0]}/{name}")


@pytest.mark.parametrize("name", ["busy/good.bin", "late/good.bin"])
def test_the_probe_and_the_download_ask_a_busy_or_late_server_again(server, name, monkeypatch):
    monkeypatch.setattr(download, "READ_SECONDS", 1)
    assert probe(server, name) == []
    server[1].clear()
    assert get(server, name) == CONTENT


def test_the_probe_and_the_download_trust_the_same_certificates(server, monkeypatch):
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out own.pem"
    subject = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(f"{request} {subject}".split(), check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain("own.pem", "key.pem")
    with serving(FILES, tls) as secure:
        assert "certificate verify failed" in probe(secure, "good.bin")[0]
        with pytest.raises(OSError, match="certificate verify failed"):
            get(secure, "good.bin")
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", "own.pem")
        assert probe(secure, "good.bin") == []
        assert get(secure, "good.bin") == CONTENT


def test_the_mirror_comes_before_any_download(server, monkeypatch):
    mirror(monkeypatch, CONTENT)
    assert get(server, "good.bin") == CONTENT
    assert server[1] == []


def test_a_corrupt_mirror_is_passed_over(server, monkeypatch):
    mirror(monkeypatch, CORRUPT)
    assert get(server, "good.bin") == CONTENT


def test_offline_mode_asks_no_server(server, monkeypatch):
    monkeypatch.setenv("DENSREG_OFFLINE", "1")
    with pytest.raises(OSError, match="Offline mode"):
        get(server, "good.bin")
    assert server[1] == []


def test_a_file_in_place_is_kept_whether_or_not_it_passes(server):
    Path("data/table.bin").write_bytes(CONTENT)
    assert get(server, "absent.bin") == CONTENT
    Path("data/table.bin").write_bytes(CORRUPT)
    with pytest.raises(OSError, match="SHA-256"):
        get(server, "absent.bin")
    assert Path("data/table.bin").read_bytes() == CORRUPT
