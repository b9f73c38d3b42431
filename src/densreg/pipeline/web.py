"""The one way to ask a server for a file, so that the plan's probe and the download agree."""

from collections.abc import Iterator
from contextlib import contextmanager

CONNECT_SECONDS, READ_SECONDS = 10, 30
_PIECE_BYTES = 1 << 16
_PASSING_FAULTS = 429, 500, 502, 503, 504


@contextmanager
def requested(address: str) -> Iterator[Iterator[bytes]]:
    """Start a GET, and yield its body in pieces. A failure is an OSError that names the cause."""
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
                yield response.iter_content(_PIECE_BYTES)
        except requests.RequestException as error:
            cause: BaseException = error
            while inner := cause.__cause__ or cause.__context__:  # the outer ones only wrap it
                cause = inner
            raise OSError(str(cause)) from error
