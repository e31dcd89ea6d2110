"""The quick proof of stability, against matrices that are built from their eigenvalues."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from eqmodel.numerics.linear import surely_decays


@pytest.mark.parametrize("seed", range(40))
def test_decay_is_proved_only_where_no_mode_grows(seed):
    random = np.random.default_rng(seed)
    basis = (np.eye(40) + 0.1 * random.normal(size=(40, 40))) * 10 ** random.uniform(-2, 2, (40, 1))
    others, frequency = np.diag(-(10 ** random.uniform(-2, 5, 38))), random.choice([0, 0.1, 30])

    def with_rate(rate):
        return basis @ block_diag([[rate, frequency], [-frequency, rate]], others) @ np.linalg.inv(basis)

    assert surely_decays(with_rate(-0.01))
    assert not any(surely_decays(with_rate(rate)) for rate in (0, 1e-6, 1e-2, 1 / 0.03, 1e4))
