import math

import pytest

from cellguard.ntc import NTC_100K, NTC_103AT

# fmt: off
TABLE_1_KOHM = {
    -20: 67.77, -15: 53.41, -10: 42.47, -5: 33.90, 0: 27.28, 5: 22.05, 25: 10,
    45: 4.911, 50: 4.16, 55: 3.536, 60: 3.02, 65: 2.588, 70: 2.228,
}
# fmt: on


@pytest.mark.parametrize(("celsius", "kohm"), TABLE_1_KOHM.items())
def test_103at_goes_through_the_datasheets_table(celsius, kohm):
    assert NTC_103AT.ohm(celsius) == pytest.approx(kohm * 1000)
    assert NTC_103AT.celsius(kohm * 1000) == pytest.approx(celsius, abs=1e-6)


@pytest.mark.parametrize("celsius", [-40, -10, 0, 25, 50, 70, 105])
def test_the_100_kohm_ntc_follows_b_3950(celsius):
    ohm = 100_000 * math.exp(3950 * (1 / (celsius + 273.15) - 1 / 298.15))
    assert NTC_100K.celsius(ohm) == pytest.approx(celsius, abs=0.02)
    assert NTC_100K.ohm(celsius) == pytest.approx(ohm, rel=1e-3)
