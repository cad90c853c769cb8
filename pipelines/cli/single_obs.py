"""Show how a B spreads one observation.

The 3D-Var is linearised about B's mean state, so it needs no background.
"""

import argparse
from typing import TYPE_CHECKING

from bstats.errors import BstatsError

from .degrees import latitude, longitude

if TYPE_CHECKING:
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("b", metavar="B.nc", help="a B file")
    add("--variable", required=True, help="u, v, t, q, rh, ps, lnq, lnps, or an extra of B's")
    add("--lat", type=latitude, help="latitude in degrees north, or as 45N or 30S")
    add("--lon", type=longitude, help="longitude in degrees east, or as 10E or 75W")
    add(
        "--grid-point",
        type=int,
        nargs=2,
        metavar=("I", "J"),
        help="in place of --lat and --lon: B's column and row, from 1 at the south-west",
    )
    add("--level", help="a pressure (500hPa) or a value of B's vertical coordinate; none for ps")
    add(
        "--innovation",
        type=float,
        help="observation minus background in SI units (default: 1 m/s, 1 K, 100 Pa, q 0.001, "
        "rh 0.1); for an extra, in B's units (default: B's σ there)",
    )
    add("--error", type=float, help="the observation's standard deviation (default: B's there)")
    add("-o", "--output", metavar="increment.nc", help="where to write the increment")
    add("--plot", metavar="FILE", help="draw the increment, as PNG or PDF")


def run(args: argparse.Namespace) -> None:
    from bstats.formats.b_file import open_b, read_chain
    from bstats.output import check_output, write_netcdf
    from bstats.validation.single_obs import grid_point, single_obs_of

    if [args.lat, args.lon].count(None) != (2 if args.grid_point else 0):
        raise BstatsError("Give the place either by --lat and --lon, or by --grid-point.")
    check_output(args.output, [args.b])
    if args.plot:
        from bstats.report.figure_files import check_figure_path
        from bstats.report.increments import plot_single_obs

        check_figure_path(args.plot)
    b = open_b(args.b)
    chain = read_chain(b)
    lat, lon = grid_point(chain, *args.grid_point) if args.grid_point else (args.lat, args.lon)
    result = single_obs_of(chain, args.variable, lat, lon, args.level, args.innovation, args.error)
    if args.output:
        write_netcdf(result, args.output)
    if args.plot:
        plot_single_obs(b, result, args.plot)
    print(as_text(result))


def as_text(result: "xr.Dataset") -> str:
    from bstats.extras import table_of

    table = table_of(result.attrs)

    def amount(value: float, name: str = result.attrs["observed_variable"], digits: int = 6) -> str:
        return f"{value:.{digits}g} {table[name].units}".removesuffix(" 1")

    attrs = result.attrs
    rows = {
        "innovation": amount(attrs["innovation"]),
        "observation error": amount(attrs["error"]),
        "background error": amount(attrs["background_error"]),
        "increment, closed form": amount(attrs["closed_form"]),
        "increment, solver": amount(attrs["solver"]),
        "iterations": attrs["iterations"],
        "final J": f"{attrs['cost']:.6g}",
    }
    ranges = {
        name: f"{float(result[name].min()):.4g} to {amount(float(result[name].max()), name, 4)}"
        for name in table
        if name in result
    }
    return "\n".join(
        [
            f"One observation of {attrs['observed_variable']} at latitude "
            f"{attrs['observed_latitude']:g}, longitude {attrs['observed_longitude']:g}, "
            f"{attrs['observed_level']}",
            *(f"  {label:24}{text}" for label, text in rows.items()),
            "Range of the increment",
            *(f"  {name:24}{text}" for name, text in ranges.items()),
        ]
    )
