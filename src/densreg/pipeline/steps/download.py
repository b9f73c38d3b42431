"""Get one published file: from the data folder, from the mirror, or from its addresses in turn.

The mirror and offline mode come from DENSREG_DATA and DENSREG_OFFLINE, which the workflow sets
from its config. They cannot change the file, so changing them must not rerun anything.
"""

import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from densreg.pipeline.hashing import mismatch

CONNECT_SECONDS, READ_SECONDS = 10, 30
_PIECE_BYTES = 1 << 16
_PASSING_FAULTS = 429, 500, 502, 503, 504
_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*<[A-Za-z!?]")


def run(*, data: Path, file: str, data_dir: str, sha256: str, addresses: list[str]) -> None:
    folders = [folder for folder in (data_dir, os.environ.get("DENSREG_DATA")) if folder]
    copies = [str(path) for folder in folders if (path := Path(folder, file)).is_file()]
    offline = bool(os.environ.get("DENSREG_OFFLINE"))
    failures = []
    for origin in copies + ([] if offline else addresses):
        try:
            if origin in copies:
                shutil.copyfile(origin, data)
            else:
                _fetch(origin, file, data)
            problem = mismatch(data, sha256)
        except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            problem = str(error)
        if problem is None:
            print(f"Took {file} from {origin}")
            return
        print(f"Passed over {origin}: {problem}")
        failures.append(f"{origin}: {problem}")
    if offline:
        failures.append("Offline mode forbids a download")
    raise OSError(
        f"Could not get {file}. {'. '.join(failures) or 'It has no address'}. "
        f"Put a good copy in {Path(data_dir).absolute()}."
    )


def _fetch(address: str, file: str, target: Path) -> None:
    if not urlsplit(address).path.endswith(".zip"):
        _save(address, target)
        return
    # Publishers repack their archives, so the checksum is that of the file inside.
    with TemporaryDirectory() as folder:
        packed = Path(folder, "archive.zip")
        _save(address, packed)
        with zipfile.ZipFile(packed) as archive:
            members = [name for name in archive.namelist() if PurePosixPath(name).name == file]
            if not members:
                raise FileNotFoundError(f"the archive holds no {file}")
            with archive.open(members[0]) as member, target.open("wb") as unpacked:
                shutil.copyfileobj(member, unpacked)


def _save(address: str, target: Path) -> None:
    with requested(address) as body, target.open("wb") as file:
        file.writelines(body)


@contextmanager
def requested(address: str) -> Iterator[Iterator[bytes]]:
    """Start a GET, and yield its body in pieces. A failure is an OSError that names the cause.

    The plan probes an address through this too, so that it and the download agree.
    """
    import requests  # slow to import, and a run that has its data does without it
    from requests.adapters import HTTPAdapter, Retry

    retry = Retry(
        total=3,
        connect=1,
        read=1,
        backoff_factor=0.5,
        status_forcelist=_PASSING_FAULTS,
        raise_on_status=False,
        respect_retry_after_header=False,  # it may ask for hours
    )
    with requests.Session() as session:
        session.headers["User-Agent"] = "densreg"
        for scheme in "http://", "https://":
            session.mount(scheme, HTTPAdapter(max_retries=retry))
        try:
            timeout = CONNECT_SECONDS, READ_SECONDS
            with session.get(address, stream=True, timeout=timeout) as response:
                if not response.ok:
                    raise OSError(f"the server answered {response.status_code} {response.reason}")
                yield _file_only(response.iter_content(_PIECE_BYTES))
        except requests.RequestException as error:
            cause: BaseException = error
            while inner := cause.__cause__ or cause.__context__:  # the outer ones only wrap it
                cause = inner
            raise OSError(str(cause)) from error


def _file_only(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """A login page, or that of a site that has moved, comes with the status 200 too.

    The body tells, as some servers call any file text/html.
    """
    start = b""
    for piece in pieces:
        start += piece
        if len(start) >= _PIECE_BYTES:
            break
    if _MARKUP.match(start):
        raise OSError("the server answered with a web page (HTML), and not with the file")
    if not start:
        raise OSError("the server's answer was empty")
    return chain([start], pieces)
