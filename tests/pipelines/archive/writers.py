"""The made-up forecasts in the layouts that centres use."""

from datetime import timedelta

import eccodes
import numpy as np
import pyproj
import xarray as xr

from tests.pipelines.archive import weather
from tests.pipelines.archive.weather import GAUSSIAN, LEVELS, LONGITUDES, forecast, runs

# Half levels, from the top.
HYBRID_A, HYBRID_B = [1e4, 2e4, 1e4, 0.0], [0.0, 0.2, 0.6, 1.0]
REDUCED = [16, 18, 20, 24, 24, 24, 24, 24, 24, 20, 18, 16]
WEATHERBENCH = {
    "u": "u_component_of_wind",
    "v": "v_component_of_wind",
    "t": "temperature",
    "q": "specific_humidity",
    "ps": "surface_pressure",
    "lat": "latitude",
    "lon": "longitude",
}


def name_of(start, lead, suffix=".nc"):
    return f"{start:%Y%m%d%H}_f{lead:03d}{suffix}"


def put(path, content, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, xr.Dataset):
        content.to_netcdf(path, **options)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def netcdf_archive(folder, change=lambda dataset: dataset, pairs=3, **options):
    for run in runs(pairs):
        put(folder / name_of(*run), change(forecast(*run)), **options)
    return folder


def grib_archive(folder, pairs=3, write=None, **options):
    for run in runs(pairs):
        put(folder / name_of(*run, ".grib"), b"".join((write or grib)(*run, **options)))
    return folder


def message(sample, keys, values):
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in keys.items():
        (eccodes.codes_set_array if np.ndim(value) else eccodes.codes_set)(handle, key, value)
    eccodes.codes_set_values(handle, np.ravel(values).astype(float))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def messages(sample, grid, start, lead, fields, hybrid=False, **keys):
    """One for each field and level. `fields` have their points in the message's order."""
    time = {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": 100 * start.hour, "step": lead}
    for name, stack in fields.items():
        for index, values in enumerate(stack):
            level = {"typeOfLevel": "isobaricInhPa", "level": int(LEVELS[index])}
            if hybrid or name == "lnsp":
                level = {"typeOfLevel": "hybrid", "level": index + 1, "PVPresent": 1}
                level["pv"] = HYBRID_A + HYBRID_B
            level = {"typeOfLevel": "surface"} if name == "sp" else level
            yield message(sample, grid | time | level | {"shortName": name} | keys, values)


def grib_fields(fields):
    return {name: fields[name] for name in "uvtq"} | {"sp": np.asarray(fields["ps"])[None]}


def grib(start, lead, edition=2, latitude=None, longitude=LONGITUDES, change=None, **keys):
    """On the Gaussian grid from the north, or on these evenly spaced axes."""
    rows = GAUSSIAN[::-1] if latitude is None else latitude
    dataset = forecast(start, lead, keys.get("number", 0), rows, longitude)
    grid = {
        "Ni": len(longitude),
        "Nj": len(rows),
        "iScansNegatively": int(longitude[1] < longitude[0]),
        "jScansPositively": int(rows[1] > rows[0]),
        "latitudeOfFirstGridPointInDegrees": float(rows[0]),
        "latitudeOfLastGridPointInDegrees": float(rows[-1]),
        "longitudeOfFirstGridPointInDegrees": float(longitude[0] % 360),
        "longitudeOfLastGridPointInDegrees": float(longitude[-1] % 360),
        "iDirectionIncrementInDegrees": float(abs(longitude[1] - longitude[0])),
    }
    if latitude is None:
        grid["N"] = len(rows) // 2
    else:
        grid["jDirectionIncrementInDegrees"] = float(abs(rows[1] - rows[0]))
    fields = {name: np.array(values) for name, values in grib_fields(dataset).items()}
    if keys.get("jPointsAreConsecutive"):
        fields = {name: values.swapaxes(1, 2) for name, values in fields.items()}
    sample = f"regular_{'gg' if latitude is None else 'll'}_pl_grib{edition}"
    fields = change(fields) if change else fields
    return list(messages(sample, grid, start, lead, fields, **{"bitsPerValue": 24} | keys))


def reduced_grib(start, lead, names=("u", "v", "t", "q", "sp"), **keys):
    latitude = np.repeat(GAUSSIAN[::-1], REDUCED)
    longitude = np.concatenate([np.arange(count) * 360 / count for count in REDUCED])
    fields = grib_fields(weather.at_points(start, lead, latitude, longitude))
    grid = {
        "N": 6,
        "Nj": 12,
        "pl": REDUCED,
        "latitudeOfFirstGridPointInDegrees": GAUSSIAN[-1],
        "latitudeOfLastGridPointInDegrees": GAUSSIAN[0],
        "longitudeOfLastGridPointInDegrees": 345.0,
    }
    fields = {name: fields[name] for name in names}
    return list(
        messages("reduced_gg_pl_32_grib2", grid, start, lead, fields, bitsPerValue=24, **keys)
    )


def spectral_grib(start, lead, **keys):
    """vo, d, t and lnsp as harmonics, beside q on a reduced Gaussian grid."""
    known = weather.harmonics(start, lead)
    names = {"vo": "vo", "d": "d", "t": "t", "lnsp": "lnps"}
    fields = {short: known[name].view(float) for short, name in names.items()}
    grid = dict.fromkeys("JKM", weather.TRUNCATION) | dict.fromkeys(("JS", "KS", "MS"), 2)
    spectral = messages("sh_pl_grib2", grid, start, lead, fields, bitsPerValue=24, **keys)
    return [*spectral, *reduced_grib(start, lead, ["q"], **keys)]


def share_message(first, second):
    """Two GRIB 2 fields on one grid in one message, as NCEP writes u and v."""
    place = 16
    while second[place + 4] != 4:
        place += int.from_bytes(second[place : place + 4])
    body = first[16:-4] + second[place:]
    return first[:8] + (16 + len(body)).to_bytes(8) + body


LAMBERT = "+proj=lcc +lat_1=50 +lat_2=50 +lat_0=50 +lon_0=10 +R=6371229"


def map_points(projection, x, y):
    """Latitude, longitude, and the angle from east to the x axis."""
    proj = pyproj.Proj(projection)
    longitude, latitude = proj(*np.meshgrid(x, y), inverse=True)
    return (
        latitude,
        longitude,
        -np.radians(proj.get_factors(longitude, latitude).meridian_convergence),
    )


def along_grid(fields, angle):
    u, v, cos, sin = fields["u"], fields["v"], np.cos(angle), np.sin(angle)
    return fields | {"u": u * cos + v * sin, "v": v * cos - u * sin}


def lambert_grib(
    start, lead, member=0, relative=1, size=12, step=2e5, edition=2, change=None, **keys
):
    x, y = 5e5 + step * np.arange(size + 2), step * np.arange(size) - 1e6
    latitude, longitude, angle = map_points(LAMBERT, x, y)
    fields = weather.at_points(start, lead, latitude, longitude, member)
    fields = grib_fields(along_grid(fields, angle) if relative else fields)
    grid = {"gridType": "lambert"} | ({"shapeOfTheEarth": 6} if edition == 2 else {})
    grid |= {
        "Nx": x.size,
        "Ny": y.size,
        "latitudeOfFirstGridPointInDegrees": latitude[0, 0],
        "longitudeOfFirstGridPointInDegrees": longitude[0, 0] % 360,
        **dict.fromkeys(("Latin1InDegrees", "Latin2InDegrees"), 50.0),
        "LoVInDegrees": 10.0,
        **dict.fromkeys(("DxInMetres", "DyInMetres"), step),
        "jScansPositively": 1,
        "uvRelativeToGrid": relative,
    }
    fields = change(fields) if change else fields
    sample = f"regular_ll_pl_grib{edition}"
    return list(messages(sample, grid, start, lead, fields, bitsPerValue=24, **keys))


def weatherbench(pairs=3):
    """Starts by leads, with longitude before latitude, and no attributes."""
    starts, leads = sorted({start for start, _ in runs(pairs)}), (24, 48)
    rows = [[forecast(s, lead).drop_vars(["time", "reftime"]) for lead in leads] for s in starts]
    dataset = xr.combine_nested(rows, ["time", "prediction_timedelta"]).drop_attrs()
    dataset = dataset.assign_coords(
        time=starts,
        prediction_timedelta=[timedelta(hours=lead) for lead in leads],
        level=[int(level) for level in LEVELS],
    )
    return dataset.transpose("time", "prediction_timedelta", ..., "lon", "lat").rename(WEATHERBENCH)


def ufs(start, lead):
    source = forecast(start, lead, latitude=GAUSSIAN[::-1])
    names = {"u": "ugrd", "v": "vgrd", "t": "tmp", "q": "spfh", "ps": "pressfc"}
    units = {"u": "m/sec", "v": "m/sec", "t": "K", "q": "kg/kg", "ps": "pa"}
    longitude, latitude = np.meshgrid(source.lon, source.lat)
    dims = "pfull", "grid_yt", "grid_xt"
    time = {"units": f"hours since {start:%Y-%m-%d %H:%M:%S}", "calendar": "JULIAN"}
    fields = {
        new: (("time", *dims[-source[old].ndim :]), source[old].values[None], {"units": units[old]})
        for old, new in names.items()
    }
    return xr.Dataset(
        fields
        | {
            "lon": (dims[1:], longitude, {"units": "degrees_E"}),
            "lat": (dims[1:], latitude, {"units": "degrees_N"}),
        },
        {
            "grid_xt": ("grid_xt", source.lon.values, {"units": "degrees_E"}),
            "grid_yt": ("grid_yt", source.lat.values, {"units": "degrees_N"}),
            "pfull": ("pfull", [250.0, 550.0, 850.0], {"units": "mb", "positive": "down"}),
            "time": ("time", [float(lead)], time),
        },
        {"ak": HYBRID_A, "bk": HYBRID_B, "grid": "gaussian"},
    )


WRF_PROJECTION = "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=-100 +R=6370000"
WRF_ETA, WRF_TOP = np.array([0.85, 0.5, 0.2]), 5000.0


def wrf_truth(start, lead, size=8, shift=(0, 0), step=5e4):
    """On the mass points, or with an extra row or column half a step outside them."""
    y, x = ((np.arange(n + s) - s / 2) * step for n, s in zip((size, size + 2), shift, strict=True))
    latitude, longitude, angle = map_points(WRF_PROJECTION, x + 6e5, y)
    fields = along_grid(weather.at_points(start, lead, latitude, longitude), angle)
    return fields | {"latitude": latitude, "longitude": longitude}


def wrfout(start, leads, moist=False, **grid):
    """Several times in one file, lowest level first."""
    times = []
    for lead in leads:
        truth = wrf_truth(start, lead, **grid)
        p = WRF_TOP + WRF_ETA[:, None, None] * (truth["ps"] - WRF_TOP)
        mixing = (truth["q"] / (1 - truth["q"]))[::-1]
        theta = truth["t"][::-1] * (1e5 / p) ** (2 / 7)
        mass = "bottom_top", "south_north", "west_east"
        u, v = (wrf_truth(start, lead, shift=shift, **grid) for shift in ((0, 1), (1, 0)))
        variables = {
            "U": ((*mass[:2], "west_east_stag"), u["u"][::-1]),
            "V": ((mass[0], "south_north_stag", mass[2]), v["v"][::-1]),
            "THM" if moist else "T": (mass, theta * (1 + moist * 461.6 / 287 * mixing) - 300),
            "P": (mass, p - 0.9 * p.mean(axis=(1, 2), keepdims=True)),
            "PB": (mass, 0 * p + 0.9 * p.mean(axis=(1, 2), keepdims=True)),
            "QVAPOR": (mass, mixing),
            "PSFC": (mass[1:], truth["ps"]),
            "XLAT": (mass[1:], truth["latitude"]),
            "XLONG": (mass[1:], truth["longitude"]),
            "ZNU": (mass[0], WRF_ETA),
            "P_TOP": ((), WRF_TOP),
        }
        times.append(xr.Dataset(variables).astype("f4"))
    dataset = xr.concat(times, "Time")
    stamps = [f"{start + timedelta(hours=lead):%Y-%m-%d_%H:%M:%S}" for lead in leads]
    dataset["Times"] = "Time", np.array(stamps, "S19")
    dataset["Times"].encoding["char_dim_name"] = "DateStrLen"
    step = grid.get("step", 5e4)
    return dataset.assign_attrs(
        SIMULATION_START_DATE=f"{start:%Y-%m-%d_%H:%M:%S}",
        # As after a restart.
        START_DATE=stamps[0],
        MAP_PROJ=1,
        TRUELAT1=30.0,
        TRUELAT2=60.0,
        STAND_LON=-100.0,
        DX=step,
        DY=step,
        USE_THETA_M=int(moist),
    )
