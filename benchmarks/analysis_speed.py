"""Time `bstats analyse` on 100,000 observations at T127 with 60 levels.

    python benchmarks/analysis_speed.py [--truncation 127] [--levels 60] [--observations 100000]

B is the synthetic one, and the truth is the background plus a draw from it, so 2J/p should be 1.
Observations of all six variables lie at separate random places and pressures. The time is that of
the whole command: start-up, reading, the analysis and writing.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bstats.analysis.observations import Observations
from bstats.analysis.operators import linearise_about
from bstats.analysis.state import Alignment, State, mean_state
from bstats.analysis.update import add_increment
from bstats.covariance.core.chain import Chain
from bstats.covariance.models.synthetic import synthetic_chain
from bstats.formats.b_file import to_dataset
from bstats.geometry.levels import Levels
from bstats.geometry.space import Space
from bstats.geometry.sphere import Sphere
from bstats.variables import VARIABLES

# That of q is a share of its value.
ERRORS = {"u": 2.0, "v": 2.0, "t": 1.0, "q": 0.15, "rh": 0.1, "ps": 80.0}
SHARES = (0.3, 0.3, 0.25, 0.05, 0.05, 0.05)
LENGTH_SCALE = 400e3


def observed(chain: Chain, background: State, count: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    names = rng.choice(list(ERRORS), count, p=SHARES)
    top = np.where(np.isin(names, ("q", "rh")), 300, 50)
    hectopascals = rng.uniform(top, 950).round(1)
    latitude = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    longitude = rng.uniform(-180, 180, count)
    network = Observations.of(names, latitude, longitude, pressure=100 * hectopascals)
    alignment = Alignment(chain, background)
    truth = add_increment(alignment, chain.draw(rng))
    values = linearise_about(alignment, truth, network).values
    errors = np.array([ERRORS[name] for name in names]) * np.where(names == "q", values, 1)
    return pd.DataFrame(
        {
            "variable": names,
            "latitude": latitude,
            "longitude": longitude,
            "level": np.where(names == "ps", "", np.char.add(hectopascals.astype(str), "hPa")),
            "value": values + errors * rng.standard_normal(count),
            "error": errors,
        }
    )


def as_dataset(chain: Chain, state: State) -> xr.Dataset:
    dataset = chain.space.geometry.to_dataset()
    sigma = {"standard_name": "atmosphere_sigma_coordinate"}
    dataset.coords["level"] = "level", np.array(state.levels.values), sigma
    dataset.coords["time"] = (), np.datetime64("2020-01-01", "ns"), {"standard_name": "time"}
    for name, field in state.fields.items():
        values = field.squeeze().astype(np.float32)
        dims = ("level", "latitude", "longitude")[-values.ndim :]
        dataset[name] = dims, values, {"units": VARIABLES[name].units}
    return dataset


def write_inputs(folder: Path, truncation: int, levels: int, count: int) -> None:
    sigma = Levels("sigma", tuple(np.linspace(0.03, 0.995, levels).round(5).tolist()))
    space = Space(Sphere(truncation), sigma, ("psi", "chi", "t", "lnq", "lnps"))
    chain = synthetic_chain(space, LENGTH_SCALE)
    background = mean_state(chain)
    to_dataset(chain, {}, model="cmc", settings={}).to_netcdf(folder / "B.nc")
    as_dataset(chain, background).to_netcdf(folder / "background.nc")
    observed(chain, background, count).to_csv(folder / "obs.csv", index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truncation", type=int, default=127)
    parser.add_argument("--levels", type=int, default=60)
    parser.add_argument("--observations", type=int, default=100_000)
    args = parser.parse_args()
    command = "analyse B.nc --background background.nc --observations obs.csv -o out.nc --json"
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder), args.truncation, args.levels, args.observations)
        start = time.perf_counter()
        program = [sys.executable, "-m", "bstats.pipelines", *command.split()]
        run = subprocess.run(program, cwd=folder, check=True, stdout=subprocess.PIPE)
        seconds = time.perf_counter() - start
    summary, usage = json.loads(run.stdout), resource.getrusage(resource.RUSAGE_CHILDREN)
    keys = "observations_used", "converged", "iterations", "twice_cost_per_observation"
    figures = {
        "seconds": round(seconds, 1),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_memory_gb": round(usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), 2),
    }
    print(json.dumps(vars(args) | figures | {key: summary[key] for key in keys}, indent=2))


if __name__ == "__main__":
    main()
