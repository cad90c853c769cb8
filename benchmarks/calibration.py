"""How near `calibrate` comes to a known background error, and how often its margin holds it.

python -m benchmarks.calibration [--seeds N] [CASE ...]

Unless a case says otherwise, 300 stations in two patches and over a continent report at 30 times.
σb is 0.6 K with a second-order autoregressive correlation of 300 km, and σo is 0.8 K.
"""

import argparse

import numpy as np

from bstats.validation.calibration.estimates import estimate
from bstats.validation.calibration.pairs import Network
from tests.validation.calibration.networks import BACKGROUND, innovations

CASES = {
    "plain": {},
    **{
        shape: {"shape": shape} for shape in ("gaussian", "heavy tail", "two scales", "exponential")
    },
    "instruments": {"noise": lambda latitude: np.where(latitude > 45, 0.4, 1.2)},
    "4 times": {"times": 4, "bias": 0.5},
    "8 times": {"times": 8, "bias": 0.5},
    "8 lasting": {"times": 8, "memory": 0.6},
    "seldom": {"stations": 2000, "reporting": 0.1, "bias": 0.5},
    "moving": {"moving": 1, "bias": 0.5},
    "peak": {"peak": (0.6, 30)},
    "twins": {"twins": 0.3},
    "80 stations": {"stations": 80},
    "no signal": {"background": 0, "bias": 0.5},
}


def measure(seed, case):
    table = innovations(seed, **case)
    times = table.time.to_numpy()
    network = Network.of(table.latitude.to_numpy(), table.longitude.to_numpy(), 0 * times, times)
    found = estimate(network, table.innovation.to_numpy()).figures
    return [found.get(name, np.nan) for name in ("background_std", "background_std_margin")]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    for name in args.cases:
        found = np.array([measure(seed, CASES[name]) for seed in range(args.seeds)])
        std, margin = found[np.isfinite(found[:, 0])].T
        line = f"{name:12} {std.size} fits"
        if std.size:
            held = np.sum(np.abs(std - BACKGROUND) <= margin)
            line += f"  σb {std.mean():.3f} ± {std.std():.3f}  margin {np.median(margin):.3f}"
            line += f"  held {held}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
