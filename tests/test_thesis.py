import numpy as np
import pytest

import anisotropy_toolbox as at
from anisotropy_toolbox._thesis import TABLES, printed_filter

# The eigenvalues of the dense 1005 x 1005 Gram matrices give these.
DENSE = {
    0.99: [0.20535675, 0.4787904, 1.01107537],
    0.97: [0.20575723, 0.48655575, 1.03099844],
    0.95: [0.20643346, 0.4943469, 1.05052496],
}


@pytest.mark.parametrize("p", TABLES)
def test_the_printed_filters_give_the_printed_rows(p):
    error = at.errorsys(at.plants.tu154(p), 2, printed_filter(p))
    norms = at.anorm(error, [0, 100, np.inf], 200)
    assert norms == pytest.approx(DENSE[p], rel=1e-7)
    assert norms == pytest.approx(TABLES[p][1], rel=0.005)
