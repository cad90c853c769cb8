"""No command puts its output in the place of something that is no output."""

import os
import socket
import stat
from pathlib import Path

import pytest
import xarray as xr

from bstats.errors import BstatsError
from bstats.output import netcdf_lock, whole_file, write_netcdf
from bstats.pipelines.tasks.estimate import estimate

COMMANDS = [
    "estimate ARCHIVE -o out",
    "regress ARCHIVE -o out",
    "ingest ARCHIVE -o out",
    "prescribe --like B.nc -o out",
    "import B.nc --format gsi -o out",
    "export B.nc --format gsi -o out",
    "sample B.nc -o out",
    "single-obs B.nc --variable ps --lat 45N --lon 10W -o out",
    "single-obs B.nc --variable ps --lat 45 --lon 0 --plot out.png",
    "report B.nc -o out.html",
    "compare B.nc other.nc --on ARCHIVE -o out",
    "calibrate B.nc table.csv -o out",
    "analyse B.nc --background ARCHIVE --observations table.csv -o out",
]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_spares_a_pipe_and_a_manifest(bstats, archive, reference, command):
    b = estimate(archive, model="gsi", workers=1) if "export" in command else reference
    write_netcdf(b, "B.nc")
    *words, output = (archive if word == "ARCHIVE" else word for word in command.split())
    os.mkfifo(output)
    manifest = Path("run.yaml")
    manifest.write_text(text := f"sources: {archive}\n")
    for path, kind in (output, "a pipe"), (manifest, "a manifest"):
        result = bstats(*words, path)
        assert result.code == 1
        assert str(path) in result.err
        assert kind in result.err or words[0] == "ingest" or "end its name" in result.err
    assert Path(output).is_fifo()
    assert manifest.read_text() == text


def test_a_manifest_is_spared_under_the_name_that_it_links_to(bstats, archive):
    Path("settings").write_text(text := f"sources: {archive}\n")
    Path("run.yaml").symlink_to("settings")
    result = bstats("estimate", "run.yaml", "-o", "settings")
    assert (result.code, Path("settings").read_text()) == (1, text)


@pytest.mark.parametrize("command", ["ingest ARCHIVE -o loop", "sample loop -o out"])
def test_a_loop_of_links_is_named(bstats, archive, command):
    Path("loop").symlink_to("loop")
    result = bstats(*(archive if word == "ARCHIVE" else word for word in command.split()))
    assert (result.code, "loop" in result.err) == (1, True)


def device(path):
    try:
        os.mknod(path, stat.S_IFCHR | 0o600, os.makedev(1, 3))
    except PermissionError:
        pytest.skip("making a device needs root")


def unix_socket(path):
    with socket.socket(socket.AF_UNIX) as made:
        made.bind(path)


@pytest.mark.parametrize("make", [os.mkfifo, device, unix_socket])
@pytest.mark.parametrize("name", ["node", "link"])
def test_special_files_and_links_to_them_stay(make, name):
    make("node")
    Path("link").symlink_to("node")
    with pytest.raises(BstatsError, match=r"it is a (pipe|device|socket)"):
        write_netcdf(xr.Dataset(), name)
    assert Path("link").is_symlink()
    assert not Path("node").is_file()


def test_a_link_like_dev_stdout_stays_though_it_leads_to_a_file():
    with Path("redirected").open("w") as file:
        Path("stdout").symlink_to(f"/dev/fd/{file.fileno()}")
        with pytest.raises(BstatsError, match="an open stream"):
            write_netcdf(xr.Dataset(), "stdout")
    assert Path("stdout").is_symlink()


def test_data_reach_the_disk_before_the_rename_and_the_name_after(monkeypatch):
    target, synced = Path("n" * 252 + ".nc"), []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd), target.exists())))
    with whole_file(target) as scratch:
        scratch.write_text("whole")
    found = [(status.st_ino, named) for status, named in synced]
    assert found == [(target.stat().st_ino, False), (Path().stat().st_ino, True)]


def test_the_lock_is_xarray_s_but_can_do_without(monkeypatch, tmp_path):
    assert netcdf_lock() is xr.backends.netCDF4_.NETCDF4_PYTHON_LOCK
    monkeypatch.delattr(xr.backends.netCDF4_, "NETCDF4_PYTHON_LOCK")
    write_netcdf(xr.Dataset({"x": 1.0}), "x.nc")
    monkeypatch.undo()
    assert xr.load_dataset(tmp_path / "x.nc")["x"] == 1
