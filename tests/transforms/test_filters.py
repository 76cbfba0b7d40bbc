import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d, median_filter

from pdnet.transforms.gaps import running_median
from pdnet.transforms.resample import gaussian_filter


@pytest.mark.parametrize("seed", range(20))
def test_the_filters_are_scipys(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 300, (rng.integers(1, 200), 3, 2)).astype(np.float32)
    sigma, step, half = rng.uniform(0.05, 9), rng.integers(1, 6), rng.integers(1, 30)
    expected = gaussian_filter1d(values, sigma, axis=0, mode="nearest")[::step]
    np.testing.assert_array_max_ulp(gaussian_filter(values, sigma, np.arange(0, len(values), step)), expected, 1)
    expected = median_filter(values, (2 * half + 1, 1, 1), mode="nearest")
    np.testing.assert_array_equal(running_median(values, 2 * half / 30, 30), expected)
