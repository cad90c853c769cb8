import errno
import io
import os
import signal
import subprocess
import sys

import pytest

from bstats.pipelines.cli import main

# The command line, which signals itself once it has stored samples, and again while it tidies.
SIGNALLED = """
import logging, os, shutil, signal, sys
from bstats.pipelines.cli import main

number, remove = int(sys.argv.pop(1)), shutil.rmtree
signal.signal(signal.SIGHUP, getattr(signal, sys.argv.pop(1)))

def remove_slowly(*arguments, **options):
    signal.raise_signal(number)
    remove(*arguments, **options)

class Trigger(logging.Handler):
    def emit(self, record):
        if record.getMessage().startswith("Removing the mean"):
            assert os.listdir(os.environ["TMPDIR"])
            shutil.rmtree = remove_slowly
            signal.raise_signal(number)

logging.getLogger("bstats").addHandler(Trigger())
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("name", "hang_up", "status"),
    [("SIGTERM", "SIG_DFL", 130), ("SIGHUP", "SIG_DFL", -1), ("SIGHUP", "SIG_IGN", 0)],
)
def test_a_signal_leaves_no_temporary_store(archive, tmp_path, name, hang_up, status):
    command = [str(int(signal.Signals[name])), hang_up, "estimate", archive, "-o", "B.nc"]
    done = subprocess.run(
        [sys.executable, "-c", SIGNALLED, *command],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status
    assert (f"bstats: stopped by {name}." in done.stderr) == bool(status)
    assert [path.name for path in tmp_path.iterdir()] == ([] if status else ["B.nc"])


def test_a_full_disk_under_standard_output_is_one_message(tmp_path):
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    run = "from bstats.pipelines.cli import main; raise SystemExit(main(['manifest', 'wrf']))"
    with (tmp_path / "out").open("w") as out:
        command = [sys.executable, "-B", "-c", f"{limited}; {run}"]
        environment = os.environ | {"PYTHONUNBUFFERED": ""}
        done = subprocess.run(
            command, stdout=out, stderr=subprocess.PIPE, text=True, env=environment
        )
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert line.startswith("bstats: error: Cannot write to standard output")


@pytest.mark.parametrize(("number", "said"), [(errno.ENOSPC, True), (errno.EPIPE, False)])
def test_help_that_cannot_be_printed(monkeypatch, capsys, number, said):
    class Failing(io.StringIO):
        def flush(self):
            raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Failing())
        assert main(["--version"]) == 1
    assert ("No space left" in capsys.readouterr().err) == said
