"""Small files in the layouts that WRFDA, GSI, JEDI and DART write."""

import struct

import netCDF4
import numpy as np

JEDI_MISSING = np.float32(-3.3687953e38)


def gts_line(latitude, longitude, vertical, *values, station="10384"):
    """Each of `values` is O, O − B, the flag and O − A."""
    cells = (f"{o:17.7f}{omb:17.7f}{flag:8d}{1:17.7f}{oma:17.7f}" for o, omb, flag, oma in values)
    return f"{1:8d}{1:8d}{station:5}{latitude:9.2f}{longitude:9.2f}{vertical:17.7f}{''.join(cells)}"


def gts(path, **sections):
    """A section is a list of reports, each a list of lines."""
    lines = []
    for kind, reports in sections.items():
        lines.append(f"{kind:>20}{len(reports) // (1 + (kind == 'bogus')):8d}")
        for report in reports:
            lines += [f"{len(report):8d}{1:8d}", *report]
    path.write_text("\n".join(lines) + "\n")
    return path


def gsi(path, kind, date=2024010100, stations=None, **columns):
    count = len(next(iter(columns.values())))
    usual = {"Latitude": 10 + np.arange(count), "Longitude": 350, "Pressure": 500, "Time": 0}
    usual |= {"Analysis_Use_Flag": 1, "Errinv_Final": 1, "Observation_Type": 120}
    with netCDF4.Dataset(path, "w") as file:
        file.date_time = np.int32(date)
        file.createDimension("nobs", None)
        file.createDimension("letters", 7)
        classes = np.array([list(kind.rjust(7))] * count, "S1")
        file.createVariable("Observation_Class", "S1", ("nobs", "letters"))[:] = classes
        if stations is not None:
            names = np.array([name.ljust(7).encode("latin-1") for name in stations])
            letters = names.view("S1").reshape(count, 7)
            file.createVariable("Station_ID", "S1", ("nobs", "letters"))[:] = letters
        for name, values in (usual | columns).items():
            file.createVariable(name, "f4", "nobs")[:] = np.broadcast_to(values, count)
    return path


def ioda(path, count, columns, units=()):
    """`columns` maps group/name to values. Missing ones are not declared."""
    usual = {"MetaData/latitude": 10 + np.arange(count), "MetaData/longitude": -10}
    usual |= {"MetaData/pressure": 5e4, "MetaData/dateTime": 1704067200}
    units = {"MetaData/dateTime": "seconds since 1970-01-01T00:00:00Z"} | dict(units)
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("Location", count)
        for name, values in (usual | columns).items():
            variable = file.createVariable(name, "i8" if "Time" in name else "f4", "Location")
            variable[:] = np.broadcast_to(values, count)
            if name in units:
                variable.units = units[name]
    return path


def dart(path, reports, order=None):
    """A report is its type, O, B, A, the flag, and the vertical value and kind; at 45°N, 90°W."""
    types = {kind: 90 - at for at, kind in enumerate(dict.fromkeys(r[0] for r in reports))}
    copies = ["NCEP BUFR observation", "prior ensemble mean", "posterior ensemble mean"]
    copies += ["NCEP QC index", "DART quality control"]
    count = len(reports)
    # Each is a line of text, and the layout and contents of a record; either may be absent.
    items = [(name, f"{len(name)}s", name) for name in ("obs_sequence", "obs_type_definitions")]
    items += [(len(types), "i", len(types))]
    items += [(f"{n} {kind}", "i31s", n, kind.ljust(31)) for kind, n in types.items()]
    items += [
        (
            f"num_copies: 3 num_qc: 2\nnum_obs: {count} max_num_obs: {count}",
            "4i",
            3,
            2,
            count,
            count,
        )
    ]
    items += [(name, "64s", name.ljust(64)) for name in copies]
    items += [(f"first: 1 last: {count}", "2i", 1, count)]
    for number, (kind, *values, flag, vertical, which) in enumerate(reports, 1):
        place = 1.5 * np.pi, np.pi / 4, vertical, which
        items += [(f" OBS {number}", ""), *((x, "d", x) for x in (*values, 2.0, flag))]
        items += [
            ("-1 2 -1\nobdef\nloc3d", "3i", -1, 2, -1),
            (" ".join(map(str, place)), "3di", *place),
        ]
        items += [(f"kind\n{types[kind]}", "i", types[kind])]
        if kind.startswith("GPS"):
            items += [("gpsroref 1\n0.0 1.0 2.0 GPSREF", "3d", 0, 1, 2)]
        items += [("21600 154497", "2i", 21600, 154497), (4.0, "d", 4)]
    if order is None:
        path.write_text("".join(f" {item[0]}\n" for item in items))
        return path
    with path.open("wb") as file:
        for _, layout, *values in (item for item in items if item[1]):
            record = struct.pack(
                order + layout, *(v.encode() if isinstance(v, str) else v for v in values)
            )
            marker = struct.pack(f"{order}i", len(record))
            file.write(marker + record + marker)
    return path
