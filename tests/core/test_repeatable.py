import numpy as np

import napari_tv as tv


def test_a_domain_passed_by_keyword_is_repeated(rng):
    domain, metric = np.indices((16, 16))[0] < 6, 1 + rng.random((16, 16))
    result = tv.cheeger_sets(domain=domain, metric=metric)
    assert result.parameters["domain"] is domain
    np.testing.assert_array_equal(tv.cheeger_sets(**result.parameters), result)
    assert not tv.cheeger_sets(~domain, **result.parameters).labels[domain].any()
    assert "domain" not in tv.cheeger_sets(domain, metric=metric).parameters
