"""Archives as they are downloaded, and behind a URL on this machine."""

import bz2
import gzip
import io
import lzma
import os
import re
import tempfile
import threading
import zipfile
from collections import Counter
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from bstats.errors import BstatsError
from bstats.pipelines.archive.planning.survey import survey
from bstats.pipelines.archive.readers.files import opening
from bstats.pipelines.settings.schema import resolve_settings
from tests.pipelines.archive import weather, writers
from tests.pipelines.archive.reading import archive_of, assert_same, decode, samples
from tests.pipelines.archive.writers import grib, put

SECRET = "open-sesame-1234"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def contents(folder):
    return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": partial(lzma.compress, preset=0),
    "zip": lambda content: zipped({"data": content}),
}


@pytest.mark.parametrize("source", ["plain", "plain_grib"])
@pytest.mark.parametrize("kind", PACKERS)
def test_compressed_files_are_known_by_content(
    tmp_path, monkeypatch, request, expected, kind, source
):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    for name, content in contents(request.getfixturevalue(source)).items():
        last = put(tmp_path / "in" / name, PACKERS[kind](content))
    assert_same(samples(tmp_path / "in"), expected)
    assert not list(scratch.iterdir())
    whole = last.read_bytes()
    for size in len(whole) // 2, len(whole) - 3, 12:
        put(last, whole[:size])
        with pytest.raises(BstatsError, match=f"{last.name}.* truncated or corrupt {kind} file"):
            archive_of(tmp_path / "in")
    assert len(archive_of(tmp_path / "in", skip_bad=True).cases) == 2


def test_a_zip_is_a_folder_of_any_formats(tmp_path, plain, plain_grib, expected):
    netcdf, gribs = (list(contents(folder).items()) for folder in (plain, plain_grib))
    members = dict(netcdf[:3]) | {f"deep/{name}.bz2": bz2.compress(one) for name, one in gribs[3:]}
    members |= {"README": "words", f"__MACOSX/._{netcdf[0][0]}": "fork"}
    assert_same(samples(put(tmp_path / "download.nc", zipped(members))), expected)


def test_a_zip_beside_its_contents_is_a_duplicate(grib_copy, expected):
    put(grib_copy / "all.zip", zipped(contents(grib_copy)))
    assert_same(samples(grib_copy), expected)


@pytest.mark.parametrize("name", ["m{}.grib.gz", "m{}.grib.zip", "m{}.zip", "{}.zip"])
def test_templates_see_through_compression(tmp_path, name):
    for member in 1, 2:
        content = b"".join(grib(weather.FIRST, 6 * member))
        inner = {"m{}.grib.zip": "data", "m{}.zip": "f.grib"}.get(name, f"m{member}.grib")
        packed = gzip.compress(content) if name.endswith("gz") else zipped({inner: content})
        put(tmp_path / name.format(member), packed)
    template = "m{lead}/f.grib" if name == "m{}.zip" else "m{lead}.grib"
    with pytest.raises(BstatsError, match="1 h, 2 h"):
        archive_of(tmp_path, path_template=template)


def test_one_file_of_many_dates_is_not_unpacked_for_each(tmp_path, monkeypatch):
    fields = (grib(*run, change=lambda fields: {"t": fields["t"]}) for run in weather.runs(10))
    leads = [b"".join(one) for one in fields]
    for index in 0, 1:
        put(tmp_path / f"{index}.gz", gzip.compress(b"".join(leads[index::2])))
    times, original = Counter(), opening._blocks
    monkeypatch.setattr(opening, "_blocks", lambda path: times.update([path]) or original(path))
    assert len(decode(archive_of(tmp_path))) == 10
    assert 1 <= max(times.values()) <= 4


class Handler(SimpleHTTPRequestHandler):
    def send_head(self):
        if self.server.secret and self.headers.get("Authorization") != self.server.secret:
            return self.send_error(403)
        path = Path(self.translate_path(self.path))
        asked = re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not (asked and path.is_file() and self.server.gives_ranges):
            return super().send_head()
        data = path.read_bytes()[int(asked[1]) : int(asked[2]) + 1]
        self.send_response(206)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        return io.BytesIO(data)

    def copyfile(self, source, target):
        data = source.read()
        self.server.sent += len(data)
        target.write(data)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path):
    pytest.importorskip("aiohttp")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.sent, server.secret, server.gives_ranges = 0, None, True
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("edition", [1, 2])
def test_remote_grib_fetches_little_more_than_its_fields(tmp_path, server, edition):
    grid = {"Ni": 360, "Nj": 181, "bitsPerValue": 24}
    grid |= {f"{axis}DirectionIncrementInDegrees": 1.0 for axis in "ij"}
    grid |= {"latitudeOfFirstGridPointInDegrees": 90.0, "latitudeOfLastGridPointInDegrees": -90.0}
    grid |= {"longitudeOfLastGridPointInDegrees": 359.0}
    for start, lead in weather.runs(1):
        values = np.random.default_rng(lead).normal(270, 1, (3, 181, 360))
        fields = dict.fromkeys(("w", "t", "o3", "cc"), values)
        content = writers.messages(f"regular_ll_pl_grib{edition}", grid, start, lead, fields)
        put(tmp_path / "f" / f"{lead}.grib", b"".join(content))
    needed = 2 * 3 * values[0].size * 3
    survey(resolve_settings(f"{server.url}/f/", {}))
    assert server.sent < 0.3 * needed
    archive = archive_of(f"{server.url}/f/", truncation=5)
    server.sent = 0
    (found,) = decode(archive)
    assert needed < server.sent < 1.02 * needed
    np.testing.assert_array_equal(found.fields["t"], samples(tmp_path / "f", truncation=5)["t"][0])


@pytest.mark.parametrize("gives_ranges", [True, False])
def test_an_http_folder_of_every_format(
    tmp_path, server, plain, plain_grib, expected, gives_ranges
):
    server.gives_ranges = gives_ranges
    netcdf, gribs = (list(contents(folder).items()) for folder in (plain, plain_grib))
    put(tmp_path / "f" / "a b" / netcdf[0][0], netcdf[0][1])
    put(tmp_path / "f" / "b.gz", gzip.compress(netcdf[1][1]))
    put(tmp_path / "f" / "c.zip", zipped(dict(gribs[2:4])))
    put(tmp_path / "f" / "d", gribs[4][1])
    put(tmp_path / "f" / "e.bz2", bz2.compress(gribs[5][1]))
    assert_same(samples(f"{server.url}/f"), expected)
    for address in "f/none.grib", "none/":
        with pytest.raises(BstatsError, match="Check the address"):
            archive_of(f"{server.url}/{address}")


@pytest.mark.parametrize("source", ["f/", "f/*.grib", "w.zarr"])
def test_storage_options_reach_the_decoding_and_are_written_nowhere(
    bstats, tmp_path, server, source
):
    writers.grib_archive(tmp_path / "f", change=lambda fields: {"t": fields["t"]})
    writers.weatherbench()[["temperature"]].to_zarr(tmp_path / "w.zarr", zarr_format=2)
    server.secret, text = SECRET, f"sources: {server.url}/{source}\n"
    refused = bstats("inspect", put(tmp_path / "m.yaml", text))
    assert refused.code == 1
    assert "storage_options" in refused.err
    manifest = put(
        tmp_path / "m.yaml", f"{text}storage_options: {{headers: {{Authorization: {SECRET}}}}}"
    )
    assert len(decode(archive_of(manifest))) == 3
    out = tmp_path / "out"
    out.mkdir()
    results = [
        bstats("ingest", manifest, "-o", out / "s.zarr", "--workers", 1),
        bstats("estimate", manifest, "-o", out / "B.nc", "--workers", 1),
        bstats("inspect", manifest, "--json"),
        bstats("show", out / "B.nc", "--json"),
    ]
    assert [result.code for result in results] == [0] * 4
    written = b"".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    assert server.url.encode() in written
    assert SECRET.encode() not in written + repr(results).encode()
    assert SECRET not in repr(resolve_settings(manifest, {}))


def test_a_misshapen_secret_is_not_shown():
    with pytest.raises(BstatsError, match="as a mapping") as error:
        resolve_settings("f", {"storage_options": SECRET})
    assert SECRET not in str(error.value)


def test_a_remote_file_that_changes_gives_another_sample(tmp_path, server, plain_grib):
    paths = [put(tmp_path / "f" / name, data) for name, data in contents(plain_grib).items()]

    def names():
        return {case.fingerprint for case in archive_of(f"{server.url}/f/").cases}

    before = names()
    assert names() == before
    os.utime(paths[0], (1e9, 1e9))
    assert len(names() - before) == 1


def test_a_zipped_zarr_store_is_named(tmp_path):
    put(tmp_path / "a.zarr.zip", zipped({"a.zarr/zarr.json": b"{}"}))
    with pytest.raises(BstatsError, match="read once it is unzipped"):
        archive_of(tmp_path)


def test_a_sample_store_behind_a_url_is_named(tmp_path, server):
    root = '{"zarr_format": 3, "node_type": "group", "attributes": {"format": "bstats samples"}}'
    put(tmp_path / "s.zarr" / "zarr.json", root)
    with pytest.raises(BstatsError, match="read only from a folder"):
        archive_of(f"{server.url}/s.zarr")
