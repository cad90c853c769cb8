"""Opt in with BSTATS_TEST_SLURM=1, as root, with Slurm, munge and iproute2 installed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.pipelines.helpers import assert_same_b

pytestmark = pytest.mark.skipif(
    not os.environ.get("BSTATS_TEST_SLURM"), reason="set BSTATS_TEST_SLURM=1 to start a Slurm"
)

JOBS = """
set -e
job="--cores 1 --memory 1GB --walltime 10min"
bstats estimate "$1" --scheduler slurm --workers 2 --interface lo $job -o workers.nc
bstats job-script slurm $job --array 2 -- ingest "$1" -o samples.zarr | sbatch --wait
bstats job-script slurm $job -- estimate samples.zarr -o script.nc | sbatch --wait
if bstats ingest "$1" --scheduler slurm --queue absent --interface lo -o no.zarr 2> refused; then
    exit 1
fi
squeue --noheader --states=pending,running > left
"""


def test_worker_jobs_an_array_and_a_script(archive, reference, tmp_path):
    isolated = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--kill-child"]
    slurm = ["bash", Path(__file__).with_name("one_node_slurm.sh"), tmp_path]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        [*isolated, *slurm, "bash", "-c", JOBS, "jobs", archive],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        check=True,
        timeout=150,
    )
    assert_same_b(tmp_path / "workers.nc", reference)
    assert_same_b(tmp_path / "script.nc", reference)
    assert "Invalid partition" in (tmp_path / "refused").read_text()
    assert "Traceback" not in (tmp_path / "refused").read_text()
    assert not (tmp_path / "left").read_text()
