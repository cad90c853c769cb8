import pickle

import numpy as np
import pytest
import xarray as xr

from bstats.constants import EARTH_RADIUS, EARTH_ROTATION
from bstats.errors import BstatsError
from bstats.geometry.grids import GlobalGrid, MapGrid, SpectralGrid
from bstats.geometry.plane import Plane
from bstats.geometry.plane.maps import grid_rotation, largest_rectangle
from bstats.geometry.space import geometry_of
from bstats.geometry.sphere.harmonics import gaussian_latitudes
from tests.geometry.plane.support import MAPS, gaussian_fields, map_grid

GLOBE = GlobalGrid(tuple(np.arange(-90, 91, 5.0)), (72,) * 37)


@pytest.fixture(scope="module", params=MAPS)
def plane(request):
    return Plane.for_grid(map_grid(request.param))


def angles(plane):
    return (np.radians(angle)[None] for angle in plane.grid.points())


def assert_close(found, expected, share):
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()


def band_variances(plane, fields):
    spectral = plane.to_spectral(fields)
    return np.array([np.mean(np.sum(spectral[:, band] ** 2, axis=1)) for band in plane.bands])


def test_winds_are_those_on_the_globe(plane):
    """Solid rotation about the Earth's axis, and a flow towards longitude 0 on the equator."""
    phi, lam = angles(plane)
    psi, chi = -EARTH_RADIUS * np.sin(phi), EARTH_RADIUS * np.cos(phi) * np.cos(lam)
    u, v = plane.winds(psi, chi)
    earth = (u + 1j * v) * np.exp(1j * grid_rotation(plane.grid))
    assert_close(earth, np.cos(phi) - np.sin(lam) - 1j * np.sin(phi) * np.cos(lam), 1e-4)


def test_laplacian_and_gradient_of_a_spherical_harmonic(plane):
    phi, lam = angles(plane)
    field = np.cos(phi) * np.cos(lam)
    assert_close(plane.laplacian(field), -2 * field / EARTH_RADIUS**2, 5e-3)
    expected = np.sum(plane.weights * (1 - field**2)) / EARTH_RADIUS**2
    assert plane.mean_square_gradient(field)[0] == pytest.approx(expected, rel=1e-4)


def test_zonal_flow_is_balanced_as_on_the_globe(plane):
    phi, _ = angles(plane)
    mass, expected = plane.linear_balance(np.sin(phi)), EARTH_ROTATION * np.sin(phi) ** 2
    assert np.ptp(mass - expected) < 1e-4 * np.ptp(expected)


def test_balance_on_an_f_plane_is_f_psi():
    psi = np.random.default_rng(0).standard_normal((2, 9, 12)) + 3
    mass = Plane.cartesian(9, 12, 1e4, latitude=-30).linear_balance(psi)
    assert_close(mass, -EARTH_ROTATION * psi, 1e-9)


def test_weights_are_true_areas():
    plane = Plane.for_grid(map_grid("polar"))
    area = (1 + np.sin(np.radians(plane.grid.points()[0]))) ** 2
    assert_close(plane.weights, area / area.sum(), 1e-6)


@pytest.mark.parametrize("truncation", [None, 60])
def test_adjoints(plane, truncation):
    plane = Plane(plane.grid, truncation)
    rng = np.random.default_rng(1)
    a, b, c, d = rng.standard_normal((4, 2, *plane.shape))
    spectral = rng.standard_normal((2, plane.bands[-1].stop))
    for left, right in [
        (np.vdot(plane.to_grid(spectral), a), np.vdot(spectral, plane.to_grid_adjoint(a))),
        (np.vdot(plane.to_spectral(a), spectral), np.vdot(a, plane.to_spectral_adjoint(spectral))),
        (np.vdot(plane.linear_balance(a), b), np.vdot(a, plane.linear_balance_adjoint(b))),
        (np.vdot(plane.winds(a, b), (c, d)), np.vdot((a, b), plane.winds_adjoint(c, d))),
    ]:
        assert left == pytest.approx(right, rel=1e-11, abs=0)


def test_single_precision_is_kept(plane):
    field = np.random.default_rng(2).standard_normal((2, *plane.shape), np.float32)
    results = [*plane.winds(field, field), *plane.potentials(field, field), plane.laplacian(field)]
    results += [plane.to_grid(plane.to_spectral(field)), plane.linear_balance(field)]
    assert {result.dtype for result in results} == {np.dtype("f4")}


def test_spectral_form_keeps_the_field_and_its_mean_square():
    plane = Plane.cartesian(13, 20, 1e4)
    field = np.random.default_rng(3).standard_normal((2, 13, 20))
    assert_close(plane.to_grid(plane.to_spectral(field)), field, 1e-12)
    assert band_variances(plane, field).sum() == pytest.approx(np.mean(field**2))


def test_a_wave_lies_in_the_band_of_its_wavenumber():
    plane = Plane.cartesian(40, 60, 1e4)
    y, x = np.mgrid[:40, :60] + 0.5
    variances = band_variances(plane, (np.cos(np.pi * y * 12 / 40) * np.cos(np.pi * x * 0.4))[None])
    assert variances.max() == pytest.approx(0.25)
    assert plane.wavenumbers[variances.argmax()] == pytest.approx(np.pi * 0.5 / 1e4, rel=0.02)


def test_unfolding_takes_the_mirror_kink_off_the_spectrum():
    plane, length = Plane.cartesian(40, 48, 1.0), 6
    fields = gaussian_fields(np.random.default_rng(4), 300, plane.shape, length)[0]
    mirrored = band_variances(plane, fields)
    roughness = plane.mean_square_gradient(fields).sum() / plane.mean_square(fields).sum()
    unfolded = plane.unfold_spectrum(mirrored[:, None], np.array([roughness]))[:, 0]
    squares = (plane.wavenumbers * length) ** 2
    assert [unfolded.sum(), unfolded @ squares] == pytest.approx([1, 2], rel=0.06)
    assert mirrored @ squares**2 > 1.4 * 8
    assert unfolded @ squares**2 == pytest.approx(8, rel=0.15)
    assert not plane.unfold_spectrum(np.zeros((len(plane.bands), 2)), np.zeros(2)).any()


def test_potentials_keep_the_wind_up_to_the_edges(plane):
    rng = np.random.default_rng(5)
    u, v = (gaussian_fields(rng, 5, plane.shape, 3)[0] for _ in range(2))
    error = np.subtract(plane.winds(*plane.potentials(u, v)), (u, v))
    assert np.sqrt(np.mean(error**2)) < 0.02


def test_uniform_wind_goes_to_the_streamfunction():
    plane, ones = Plane.cartesian(9, 12, 1e4), np.ones((1, 9, 12))
    psi, chi = plane.potentials(3 * ones, -2 * ones)
    x, y = np.meshgrid(plane.grid.x, plane.grid.y)
    assert_close(psi[0], -3 * y - 2 * x, 1e-9)
    assert np.abs(chi).max() < 1e-9 * psi.max()


def test_truncation_drops_short_waves_only():
    grid = map_grid("mercator", 40, 40)
    x = np.broadcast_to(np.arange(40) + 0.5, (1, 40, 40))
    long, short = np.cos(np.pi * x / 10), np.cos(np.pi * x / 4)  # T20 and T50
    assert_close(Plane.for_grid(grid, truncation=30).truncate(grid, long + short), long, 1e-12)
    with pytest.raises(BstatsError, match="longer than the domain"):
        Plane.for_grid(grid, truncation=3)


def test_points_are_located(plane):
    rows, columns = plane.locate(*plane.grid.points())
    assert np.allclose([rows, columns], np.mgrid[: plane.shape[0], : plane.shape[1]], atol=1e-5)
    latitude, longitude = (angle[3, 3] for angle in plane.grid.points())
    assert np.isnan(plane.locate(np.array([-latitude]), np.array([longitude + 180]))).all()
    assert np.allclose(plane.locate(latitude, longitude - 360), 3)


def test_it_survives_a_file_and_a_pickle(plane, tmp_path):
    for original in plane, Plane(plane.grid, 60), Plane.cartesian(5, 6, 3e4, 10, 20):
        original.to_dataset().to_netcdf(tmp_path / "plane.nc")
        assert geometry_of(xr.load_dataset(tmp_path / "plane.nc")) == original
        assert pickle.loads(pickle.dumps(original)) == original


@pytest.mark.parametrize("first", [0.0, -180.0, 2.5])
@pytest.mark.parametrize(("west", "east"), [(-20, 30), (340, 30), (160, -150), (160, 210)])
def test_a_box_is_cut_across_any_meridian(first, west, east):
    globe = GlobalGrid(GLOBE.latitudes, GLOBE.counts, first)
    plane = Plane.for_grid(globe, box=(30, 60, west, east))
    assert plane.shape == (7, 10 if first == 2.5 else 11)
    latitude, longitude = plane.truncate(globe, np.stack(globe.points()))
    assert np.allclose(latitude, plane.grid.points()[0])
    assert np.allclose(np.cos(np.radians(longitude - plane.grid.points()[1])), 1)
    assert (longitude[0, 0] - west) % 360 < 5


def test_a_box_from_gaussian_latitudes_has_their_spacing():
    globe = GlobalGrid(tuple(gaussian_latitudes(48)), (96,) * 48)
    plane = Plane.for_grid(globe, box=(20, 90, 0, 90))
    phi, _ = angles(plane)
    u, _ = plane.winds(-EARTH_RADIUS * np.sin(phi), 0 * phi)
    assert_close(u, np.cos(phi), 5e-3)


def test_holes_outside_the_rim_and_box_do_not_matter():
    grid = map_grid("lambert")
    plane = Plane.for_grid(grid, rim=2, box=(42, 90, -180, 180))
    assert plane.shape[1] == grid.shape[1] - 4
    assert 42 <= plane.grid.points()[0].min() < 43
    values = np.full((1, *grid.shape), np.nan)
    values[(..., *plane.window(grid))] = 2
    assert (plane.truncate(grid, values) == 2).all()
    assert np.allclose(plane.archive_mean_square(grid, values), 4)
    assert np.allclose(plane.archive_row_means(grid, values), 2)


@pytest.mark.parametrize("seed", range(5))
def test_largest_rectangle_against_a_full_search(seed):
    inside = np.random.default_rng(seed).random((6, 7)) < 0.8
    spans = [[slice(a, b) for b in range(n + 1) for a in range(b)] for n in inside.shape]
    best = max(inside[r, c].size for r in spans[0] for c in spans[1] if inside[r, c].all())
    assert inside[largest_rectangle(inside)].all()
    assert inside[largest_rectangle(inside)].size == best


SINUSOIDAL = MapGrid("+proj=sinu +R=6371000", (4e6, 5e6, 6e6, 7e6), (3e6, 4e6, 5e6, 6e6))


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        (map_grid("lambert"), {"rim": 10}, "smaller --rim"),
        (map_grid("lambert"), {"rim": 40, "box": (0, 90, 0, 360)}, "smaller --rim"),
        (map_grid("lambert"), {"rim": -1}, "0 or more"),
        (map_grid("lambert"), {"box": (-40, -30, 0, 10)}, "0 × 0 points"),
        (GLOBE, {"box": (60, 30, 0, 40)}, "south below north"),
        (GLOBE, {"box": (30, 90, 0, 40)}, "on a pole"),
        (SpectralGrid(21), {"box": (30, 60, 0, 40)}, "regrid"),
        (SINUSOIDAL, {}, "does not keep angles"),
    ],
)
def test_impossible_domains_are_refused(grid, options, message):
    with pytest.raises(BstatsError, match=message):
        Plane.for_grid(grid, **options)
