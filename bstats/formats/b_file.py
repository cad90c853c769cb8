"""The B file: a chain of blocks, its figures and its history, as one flat NetCDF dataset."""

import dataclasses
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bstats.checksums import is_seal_broken, with_fletcher32
from bstats.covariance.blocks import block_class, kind_of
from bstats.covariance.core.block import Block
from bstats.covariance.core.chain import Chain
from bstats.errors import BstatsError
from bstats.extras import table_of
from bstats.geometry.space import Space
from bstats.output import PathLike
from bstats.variables import INNER_VARIABLES, describe

from .b_layout import check_layout, layout_of

FORMAT = "bstats B"
# A file has the oldest version that holds its meaning: a reader of 1 takes pseudo-RH for RH,
# and one of 2 knows no extra variables.
FORMAT_VERSION = 3
# How an import's note starts. Stored files are known by it, so it may not change.
NO_GRID = "The file holds no grid"
LENGTH_SCALE_DEFINITION = "Daley's: L^2 = -2 C(0) / laplacian(C)(0), the L of exp(-r^2 / 2 L^2)"

# What every function that reads a B accepts.
BLike = xr.Dataset | PathLike


def to_dataset(
    chain: Chain,
    figures: Mapping[str, xr.Variable],
    *,
    model: str,
    settings: Mapping[str, Any],
    notes: Sequence[str] = (),
) -> xr.Dataset:
    """`settings` records how B was made, and `notes` what a user should know about it."""
    dataset = chain.space.to_dataset()
    wavenumbers = chain.space.geometry.wavenumbers
    band = {"long_name": "band of total wavenumber (n on the sphere)", "units": "1"}
    wavenumber = {"long_name": "total wavenumber of the band", "units": "m-1"}
    dataset.coords["band"] = ("band", np.arange(wavenumbers.size), band)
    dataset.coords["wavenumber"] = ("band", wavenumbers, wavenumber)
    variables = dict(figures)
    blocks = [_store_block(block, variables) for block in chain.blocks]
    dataset.update(variables)
    if chain.space.pseudo_rh:
        _name_pseudo_rh(dataset, chain.space)
    dataset.attrs = {
        "title": f"Background-error covariances, {model} model",
        "format": FORMAT,
        "format_version": 3 if chain.space.extras else 2 if chain.space.pseudo_rh else 1,
        "source": f"bstats {version('bstats')}",
        "model": model,
        "state_variables": " ".join(chain.variables),
        "scaling": float(chain.scaling),
        "length_scale_definition": LENGTH_SCALE_DEFINITION,
        **dataset.attrs,
        "blocks": json.dumps(blocks),
        "layout": layout_of(dataset, (n for block in blocks for n in block["parameters"].values())),
        "settings": json.dumps(settings),
        "notes": json.dumps(list(notes)),
    }
    return with_fletcher32(dataset)


def _name_pseudo_rh(dataset: xr.Dataset, space: Space) -> None:
    plain = re.compile(f"(?<!-){describe('rh').long_name}")
    for variable in dataset.variables.values():
        if title := variable.attrs.get("long_name"):
            variable.attrs = variable.attrs | {"long_name": plain.sub(space.long_name("rh"), title)}


def open_b(b: BLike) -> xr.Dataset:
    """Read a B file into memory and check its format. A dataset is only checked."""
    name = _name(b)
    dataset = b if isinstance(b, xr.Dataset) else load_netcdf(b)
    if dataset.attrs.get("format") != FORMAT:
        raise BstatsError(
            f"{name} is not a B file. Make one with `bstats estimate` or `bstats import`."
        )
    check_version(name, dataset.attrs, FORMAT_VERSION)
    with _as_written(name):
        check_layout(name, dataset)
    return dataset


def _name(b: BLike) -> str:
    return str(b.encoding.get("source", "The dataset") if isinstance(b, xr.Dataset) else b)


@contextmanager
def _as_written(name: str) -> Iterator[None]:
    cure = "Use the file as bstats wrote it."
    try:
        yield
    except KeyError as error:
        raise BstatsError(f"{name} lacks {error}. {cure}") from error
    except (ValueError, TypeError, IndexError) as error:
        raise BstatsError(f"{name} is damaged or was altered ({error}). {cure}") from error


def check_version(name: str, attrs: Mapping[Any, Any], newest: int) -> None:
    found = attrs.get("format_version")
    if not isinstance(found, int | np.integer) or found > newest:
        raise BstatsError(
            f"{name} has format version {found}, and this bstats reads up to version {newest}. "
            "Upgrade bstats."
        )


def load_netcdf(path: PathLike) -> xr.Dataset:
    if not Path(path).is_file():
        if Path(path).is_dir():
            raise BstatsError(
                f"{path} is a folder, and a NetCDF file is needed. For an archive or a sample "
                "store, use `bstats inspect` or `bstats estimate`."
            )
        raise BstatsError(f"{path} does not exist. Give the path of a file that bstats wrote.")
    try:
        # HDF5 can hang or crash on a damaged file, so it never sees one that is known to be.
        if is_seal_broken(Path(path)):
            raise BstatsError(
                f"{path} is damaged: it fails its checksum. Copy it again, or make it again."
            )
        return _load(Path(path))
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError) as error:
        if "HDF error" in str(error):
            raise BstatsError(
                f"{path} is damaged or cut short ({error}). Copy it again, or make it again."
            ) from error
        raise BstatsError(
            f"{path} is damaged or is not a NetCDF file ({error}). A file from WRFDA or GSI needs "
            "`bstats import` first."
        ) from error


def _load(path: Path) -> xr.Dataset:
    options: Any = {"decode_times": False, "decode_timedelta": False}
    if "\\" not in str(path.absolute()):
        return xr.load_dataset(path, engine="netcdf4", **options)
    # The netCDF library takes a backslash for a slash.
    import netCDF4

    file = netCDF4.Dataset(path.name.replace("\\", "_"), memory=path.read_bytes())
    dataset = xr.load_dataset(xr.backends.NetCDF4DataStore(file), **options)
    dataset.encoding["source"] = str(path)
    return dataset


def read_chain(b: BLike) -> Chain:
    chain = read_chain_as_it_is(b)
    refuse_not_finite(chain, _name(b), "Use the file as bstats wrote it, or make it again.")
    return chain


def read_chain_as_it_is(b: BLike) -> Chain:
    """Even with parameters that are not finite."""
    dataset = open_b(b)
    with _as_written(_name(b)):
        space = Space.from_dataset(dataset)
        entries = json.loads(dataset.attrs["blocks"])
        blocks = tuple(_restore_block(entry, space, dataset) for entry in entries)
        variables = tuple(dataset.attrs["state_variables"].split())
        return Chain(space, variables, blocks, float(dataset.attrs["scaling"]))


def not_finite(chain: Chain) -> Counter[str]:
    """How many values of each parameter are not; a scaling must be positive too."""
    arrays = [(name, v.values) for block in chain.blocks for name, v in block.parameters.items()]
    arrays += [(f"mean_{name}", mean) for name, mean in chain.space.mean_state.items()]
    counts: Counter[str] = Counter()
    for name, values in arrays:
        counts[name] += values.size - int(np.count_nonzero(np.isfinite(values)))
    counts["scaling"] = int(not 0 < chain.scaling < np.inf)
    return +counts


def refuse_not_finite(chain: Chain, name: str, cure: str) -> None:
    if bad := not_finite(chain):
        raise BstatsError(f"{name} has values that are not finite, in {', '.join(bad)}. {cure}")


def notes_of(dataset: xr.Dataset) -> list[str]:
    return json.loads(dataset.attrs["notes"])


def has_made_up_place(dataset: xr.Dataset) -> bool:
    """Whether B was imported from a file without a grid, and nobody said where it lies."""
    is_placed = {"lat", "lon"} <= settings_of(dataset).keys()
    return not is_placed and any(note.startswith(NO_GRID) for note in notes_of(dataset))


def settings_of(dataset: xr.Dataset) -> dict[str, Any]:
    return json.loads(dataset.attrs["settings"])


def figures_of(dataset: xr.Dataset, quantity: str) -> dict[str, xr.DataArray]:
    """One quantity, such as "sample_std", for each variable that has it."""
    names = {name: f"{quantity}_{name}" for name in table_of(dataset.attrs) | INNER_VARIABLES}
    return {name: dataset[stored] for name, stored in names.items() if stored in dataset}


def _store_block(block: Block, variables: dict[str, xr.Variable]) -> dict[str, Any]:
    stored = {}
    for name, variable in block.parameters.items():
        stored[name] = name
        while stored[name] in variables:
            stored[name] = f"inner_{stored[name]}"
        variables[stored[name]] = variable
    common = {field.name for field in dataclasses.fields(Block)}
    names = [field.name for field in dataclasses.fields(block) if field.name not in common]
    settings = {name: getattr(block, name) for name in names}
    return {"kind": kind_of(block), "settings": settings, "parameters": stored}


def _restore_block(entry: dict[str, Any], space: Space, dataset: xr.Dataset) -> Block:
    settings = {name: _as_tuples(value) for name, value in entry["settings"].items()}
    parameters = {name: dataset.variables[stored] for name, stored in entry["parameters"].items()}
    return block_class(entry["kind"])(space, parameters=parameters, **settings)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
