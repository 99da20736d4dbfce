import numpy as np
import pytest

import pyocryst as pc


def test_rebinning_shares_a_class_by_width_and_leaves_out_what_lies_beyond():
    given = pc.Distribution(np.array([0.0, 2.0, 4.0]), np.array([8.0, 4.0]), np.array([1.0, 6.0]))
    found = given.rebinned(np.array([1.0, 3.0, 5.0, 6.0]))
    assert found.numbers == pytest.approx([4 + 2, 2, 0])
    assert found.volumes == pytest.approx([0.5 + 3, 3, 0])
