"""The installed command as a process: signals, locks, full disks, pipes and terminals."""

import os
import pty
import resource
import signal
import time
from contextlib import suppress
from pathlib import Path
from unittest.mock import Mock

import pytest
from filelock import FileLock

import densreg
from densreg.cli import console
from tests.cli.support import finish, invoke, ok, save, start, table


def unfinished():
    return list(Path().glob(".partial-*"))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_update_leaves_the_old_model_and_no_lock(stop):
    before = Path("model").read_bytes()
    save(table(50_000, seed=2), "long.csv")
    process = start("update model long.csv --scores scores.csv")
    while process.poll() is None and not any(path.stat().st_size for path in unfinished()):
        time.sleep(0.02)
    process.send_signal(stop)
    status, out, err = finish(process)
    assert (status, out, err) == (130 if stop == signal.SIGINT else -stop, "", "")
    assert Path("model").read_bytes() == before and not Path("scores.csv").exists()
    assert stop == signal.SIGKILL or not unfinished()
    assert "Waiting" not in ok("update model new.csv").stderr


def test_two_updates_at_once_lose_no_row_even_through_a_link():
    save(table(7, seed=2), "other.csv")
    Path("link").symlink_to("model")
    with FileLock(".model.lock"):
        both = [start("update model new.csv"), start("update link other.csv --out link")]
        assert all("Waiting" in process.stderr.readline() for process in both)
    assert [finish(process)[0] for process in both] == [0, 0]
    assert densreg.load("model").n_samples_seen_ == 237 and Path("link").is_symlink()


def test_a_full_disk_leaves_the_old_model_and_no_scores():
    before = Path("model").read_bytes()
    ok("update model new.csv --out trial --scores trial.csv")  # so that nothing is left to compile

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2,) * 2)

    status, out, err = finish(start("update model new.csv --scores scores.csv", limit))
    assert (status, out) == (1, "")
    assert err == "Error: Cannot write model: File too large. It is as it was before.\n"
    assert Path("model").read_bytes() == before
    assert not unfinished() and not Path("scores.csv").exists()


def test_scores_that_cannot_be_sent_leave_the_old_model():
    before = Path("model").read_bytes()
    with Path("/dev/full").open("w") as full:
        status, _, err = finish(start("update model new.csv --scores -", stdout=full))
    assert (status, err) == (1, "Error: Cannot write standard output: No space left on device.\n")
    assert Path("model").read_bytes() == before


def test_the_exit_status_tells_that_the_model_was_saved_if_no_message_can():
    with Path("/dev/full").open("w") as full:
        assert finish(start("update model new.csv", stdout=full, stderr=full))[0] == 0
    assert densreg.load("model").n_samples_seen_ == 230


@pytest.mark.parametrize("line", ["update model new.csv", "fit new.csv --targets A --out model"])
@pytest.mark.parametrize("failure", [OSError, BrokenPipeError, KeyboardInterrupt, RuntimeError])
def test_any_failure_after_saving_says_that_the_model_was_saved(line, failure, monkeypatch):
    before = Path("model").read_bytes()
    monkeypatch.setattr(console, "show", Mock(side_effect=failure))
    result = invoke(line, catch_exceptions=True)
    assert result.exit_code != 0 and "The model was saved as model" in result.stderr
    assert Path("model").read_bytes() != before


def test_a_closed_pipe_ends_quietly():
    process = start("sample model new.csv --draws 1000000000")
    assert process.stdout.readline() == "row,draw,A,B\n"
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 141)


def test_standard_input_goes_to_dev_stdout_in_utf8_whatever_the_locale():
    Path("log").write_text("earlier\n")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "ascii"}
    with Path("log").open("a") as log:
        line = "predict model - --keep name --out /dev/stdout"
        process = start(line, stdin=-1, stdout=log, env=ascii_only)
        assert finish(process, "name,z,x\nΩμέγα,0.5,0.5\n") == (0, None, "")
    lines = Path("log").read_text(encoding="utf-8").splitlines()
    assert [line.split(",")[0] for line in lines] == ["earlier", "name", "Ωμέγα"]


def test_only_a_terminal_gets_progress_bars_and_the_model_is_the_same():
    screen, terminal = pty.openpty()
    line = "fit old.csv --targets A,B --out again"
    process = start(line, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # how Linux tells that the other end has closed
        while piece := os.read(screen, 4096):
            shown += piece
    os.close(screen)
    status, out, _ = finish(process)
    assert status == 0 and b"Reading" in shown and b"Learn" in shown and "\x1b" not in out
    assert Path("again").read_bytes() == Path("model").read_bytes()
    assert ok(line).stderr == ""
