import subprocess
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gsi.yaml").write_text("sources: .\nmodel: gsi\n")
    Path("bad.yaml").write_text("sources: .\nmodel: ecmfw\n")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("estimate . --model ecmfw", "Did you mean 'ecmwf'"),
        ("regress bad.yaml", "Did you mean 'ecmwf'"),
        ("estimate later.yaml --model ecmfw", "Did you mean 'ecmwf'"),
        ("estimate gsi.yaml --option nosuch=1", "option of the gsi model"),
        ("estimate . --leads 48-24", "'48 24'"),
        ("ingest . --leads 48", "two different leads"),
        ("compare a.nc b.nc --on . --end 2001-13-01", "not a date"),
        ("estimate . --memory 16", "16GB"),
        ("estimate . --queue fast", "add --scheduler"),
    ],
)
def test_what_the_job_would_refuse_is_refused_now(bstats, command, words):
    result = bstats("job-script", "slurm", "--", *command.split(), "-o", "B.nc")
    assert (result.code, result.out) == (1, "")
    assert words in result.err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("estimate later.yaml --leads 6 --option its_own=1 -o B.nc", "later.yaml does not exist"),
        ("estimate samples.zarr -o B.nc", "samples.zarr does not exist"),
        ("report B.nc", "B.nc does not exist"),
        ("estimate . -o later/B.nc", "create the folder later"),
        ("estimate gsi.yaml -o B.nc", ""),
        ("ingest s3://bucket/gfs runs/*.nc -o .", ""),
    ],
)
def test_files_that_an_earlier_job_may_make_are_warned_of(bstats, command, words):
    result = bstats("job-script", "slurm", "--", *command.split())
    assert result.code == 0
    assert result.out.startswith("#!/bin/bash")
    assert words in result.err if words else not result.err


@pytest.mark.parametrize(
    ("system", "memory", "asked"),
    [
        ("slurm", "120G", "--mem=122880M"),
        ("slurm", "500m", "--mem=500M"),
        ("slurm", "1.5T", "--mem=1572864M"),
        ("slurm", "120GB", "--mem=114441M"),
        ("pbs", "8gb", "mem=8192mb"),
    ],
)
def test_memory_means_what_the_batch_system_means(bstats, system, memory, asked):
    assert f"{asked}\n" in bstats("job-script", system, "--memory", memory, "--", "models").out


def test_a_pbs_job_knows_its_memory_and_starts_beside_a_folder_named_bstats(bstats, archive):
    Path("bstats").mkdir()
    Path("bstats/__init__.py").touch()
    command = ["job-script", "pbs", "--memory", "100mb", "--", "estimate", archive, "-o", "B.nc"]
    job = subprocess.run(["bash"], input=bstats(*command).out, text=True, capture_output=True)
    assert "and has 105 MB" in job.stderr
    for own in ["--memory=1GB"], ["--scheduler", "pbs"]:
        assert "100MiB" not in bstats(*command, *own).out
