#!/usr/bin/env bash
# check_wheel.sh PYTHON: build a wheel, install it in an empty environment outside the checkout,
# and do the main job with it.
set -euo pipefail
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
project=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$python" -m build --outdir dist "$project" > build.log 2>&1 || { cat build.log; exit 1; }
"$python" -m venv --without-pip environment
"$python" -m pip --python environment/bin/python install --quiet --no-compile dist/*.whl
export PYTHONDONTWRITEBYTECODE=
environment/bin/bstats demo
environment/bin/bstats check bstats-demo/B.nc
real=${BSTATS_TEST_DATA:-}/real/cfgrib/era5-levels-members.grib
if [ -f "$real" ]; then
    environment/bin/bstats estimate "$real" --method ensemble --truncation 30 -o era5.nc
fi
echo "The wheel works."
