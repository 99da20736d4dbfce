import numpy as np
import pytest

import pyocryst as pc


def read(sensor, steps, seed=0):
    sensors = pc.Sensors({"y": sensor}, 0.1, seed)
    return np.array([sensors.read({"time": 0.1 * k, "y": 100.0 + k})["y"] for k in range(steps)])


def test_a_slow_late_sensor_reads_past_values():
    nan = np.nan
    np.testing.assert_array_equal(read(pc.Sensor(delay=0.3, period=0.15), 8), [nan, nan, nan, 100, nan, 102, nan, 104])


def test_noise_and_dropouts_have_their_stated_sizes_and_follow_the_seed():
    sensor, truth = pc.Sensor(noise=3, relative_noise=0.01, dropout=0.25), 100.0 + np.arange(4000)
    found = read(sensor, 4000)
    assert np.nanstd((found - truth) / np.hypot(3, 0.01 * truth)) == pytest.approx(1, abs=0.04)
    assert np.isnan(found).mean() == pytest.approx(0.25, abs=0.02)
    np.testing.assert_array_equal(read(sensor, 50), found[:50])
    assert not np.array_equal(read(sensor, 50, seed=1), found[:50], equal_nan=True)


def test_a_delay_holds_for_a_measurement_that_is_updated_in_place():
    sensors, measurement = pc.Sensors({"y": pc.Sensor(delay=1)}, 1), {"y": 1.0}
    sensors.read(measurement)
    measurement["y"] = 2.0
    assert sensors.read(measurement) == {"y": 1.0}


def test_only_the_sensed_and_the_known_get_through():
    reading = pc.Sensors({"y": pc.Sensor()}, 1).read({"time": 0, "y": 1, "u": 2, "x": 3}, ["u"])
    assert reading == {"time": 0, "u": 2, "y": 1}


@pytest.mark.parametrize(
    ("fields", "message"), [({"dropout": 1}, "below 1"), ({"noise": -1}, "noise: -1"), ({"delay": 1e4}, "y.delay")]
)
def test_an_impossible_sensor_is_refused(fields, message):
    with pytest.raises(pc.InputError, match=message):
        read(pc.Sensor(**fields), 1)
