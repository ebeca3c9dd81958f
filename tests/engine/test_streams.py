import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import mlmc_core as mlmc
from mlmc_core._engine.backends import make_backend
from mlmc_core._engine.compiler import vector_maths
from mlmc_core._engine.streams import sobol
from mlmc_core._engine.streams.philox import Purpose, Stream, make_key, normal_pair, philox

STREAM = Stream(make_key(1), 3, Purpose.ESTIMATE)
ONES = 0xFFFFFFFF


def backend(name, dim=2):
    return make_backend(mlmc.Model(lambda y, z, p: z[0], dim), name)


def normals(name, stream=STREAM, scenario=0, count=2**18, dim=2):
    z = backend(name, dim).normals(stream, np.array([scenario], np.uint64), 0, count)
    return z[:, 0].astype(float)


# From the test vectors of Random123 (D. E. Shaw Research).
@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([ONES] * 4, [ONES] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_known_answers(counter, key, expected):
    words = philox(tuple(np.array(counter, np.uint64)[:, None]), tuple(key))
    assert np.ravel(words).tolist() == expected


def test_compiled_generator_draws_the_same_integers():
    ours, reference = (
        make_backend(mlmc.Model(lambda y, z, p: z[0], 1, outer_dim=5), name).uniforms(
            STREAM, 2**40, 99
        )
        for name in ("numba", "numpy")
    )
    assert np.array_equal(ours, reference)


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_normals_have_the_right_moments_and_tails(name):
    z = normals(name, count=2**22).ravel()
    square = z * z
    for values, mean, variance in [
        (z, 0, 1),
        (square, 1, 2),
        (z * square, 0, 15),
        (square**2, 3, 96),
    ]:
        assert abs(values.mean() - mean) < 5 * np.sqrt(variance / z.size)
    for cut in (1, 2, 3, 4, 4.5):
        expected = z.size * stats.norm.sf(cut)
        for seen in ((z > cut).sum(), (z < -cut).sum()):
            assert abs(seen - expected) < 5 * np.sqrt(expected)
    assert stats.kstest(z[:200_000], "norm").pvalue > 1e-5


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_streams_are_independent(name):
    first = normals(name)
    others = [
        first[1],
        np.roll(first[0], 1),
        normals(name, scenario=1)[0],
        normals(name, scenario=2**32)[0],
        normals(name, Stream(STREAM.key, 4, Purpose.ESTIMATE))[0],
        normals(name, Stream(make_key(2), 3, Purpose.ESTIMATE))[0],
        normals(name, Stream(make_key(1, 0), 3, Purpose.ESTIMATE))[0],
        *(normals(name, Stream(STREAM.key, 3, p))[0] for p in Purpose if p != Purpose.ESTIMATE),
    ]
    for power in (1, 2):
        correlation = np.corrcoef(np.array([first[0], *others]) ** power)
        assert np.abs(correlation - np.eye(len(correlation))).max() < 5.5 / np.sqrt(first.shape[1])


def test_fast_normals_match_the_plain_ones_into_the_far_tails():
    rng = np.random.default_rng(0)
    a = np.concatenate([np.arange(1000) ** 3, rng.integers(0, 2**32 - 2**20, 10**5)]).astype(
        np.uint64
    )
    b = rng.integers(0, 2**32, len(a)).astype(np.uint64)
    assert np.allclose(vector_maths.normal_pair(a, b), normal_pair(a, b), atol=1e-5)
    assert np.hypot(*normal_pair(a, b)).max() > 6.6
    words = np.concatenate([a, ONES - a]).astype(np.uint32)
    assert np.allclose(vector_maths.normal(words), sobol.normal(words), atol=3e-6)


def test_sobol_points_are_scipys():
    index = np.arange(1024, dtype=np.uint32)
    gray = index ^ (index >> 1)
    ours = [sobol.reverse_bits(sobol.coordinate(gray, k)) / 2**32 for k in range(sobol.OUTER_DIMS)]
    assert np.array_equal(ours, sobol.reverse_bits(sobol.points(gray, sobol.OUTER_DIMS)) / 2**32)
    assert np.array_equal(
        np.transpose(ours), qmc.Sobol(sobol.OUTER_DIMS, scramble=False).random(1024)
    )


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_scrambled_points_are_even_within_a_scenario_and_normal_across_them(name):
    stream = Stream(STREAM.key, 0, Purpose.PILOT, quasi=True)
    cells = (stats.norm.cdf(normals(name, stream, count=256, dim=9)) * 16).astype(int)
    assert len(set(zip(cells[0], cells[1], strict=True))) == 256
    assert all((np.bincount(row) == 16).all() for row in cells[: sobol.INNER_DIMS])

    z = backend(name, 9).normals(stream, np.arange(20_000, dtype=np.uint64), 5, 1)[:, :, 0]
    assert min(stats.kstest(row, "norm").pvalue for row in z) > 1e-5
    assert np.abs(np.corrcoef(z) - np.eye(9)).max() < 5 / np.sqrt(20_000)


def test_the_direction_numbers_of_late_points_are_scipys():
    ours = sobol.reverse_bits(np.array(sobol.directions(), np.uint32))
    assert np.array_equal(ours, qmc.Sobol(sobol.OUTER_DIMS, scramble=False, bits=32)._sv)
