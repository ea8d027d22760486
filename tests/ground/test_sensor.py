from dataclasses import replace

import numpy as np
import pytest

from startrack_cli.core.errors import StartrackError
from startrack_cli.formats.response import read_response
from startrack_cli.ground import sensor
from tests.support.made_up_sky import catalog_of

COLOURS = np.array([-0.2, 0.0, 0.3, 0.65, 1.0, 1.5])
SILICON = sensor.Response(np.array([400.0, 900.0]), np.ones(2))


def test_a_sensor_behind_a_v_filter_sees_v():
    assert sensor.sensor_minus_v(COLOURS, sensor.V_BAND) == pytest.approx(0, abs=1e-12)


def test_an_infrared_sensor_sees_about_what_hipparcos_lists_as_i():
    """The median V-I of Hipparcos-2 stars brighter than Hp 7, within 0.03 of each B-V."""
    v_minus_i = [-0.19, 0.02, 0.34, 0.71, 0.98, 1.54]
    band = sensor.Response(np.array([730.0, 880.0]), np.ones(2))
    assert -sensor.sensor_minus_v(COLOURS, band) == pytest.approx(v_minus_i, abs=0.2)


def test_the_sun_gets_its_temperature():
    assert sensor.temperature_k(np.array(0.65)) == pytest.approx(5772, abs=30)


def test_a_missing_or_wild_colour_is_made_good_and_none_at_all_is_refused():
    grey = catalog_of(range(4), range(4), [5] * 4)
    coloured = replace(grey, b_minus_v=np.array([-0.674, 1.0, 9.0, np.nan]))
    mag = sensor.with_sensor_magnitudes(coloured, SILICON).mag
    assert 5.3 > mag[0] > 5 > mag[1] == mag[3] > mag[2] > 3
    with pytest.raises(StartrackError, match="no B-V colours"):
        sensor.with_sensor_magnitudes(grey, SILICON)


def test_a_response_file_may_run_downwards_and_give_the_lens_too(tmp_path):
    path = tmp_path / "sensor.csv"
    path.write_text("Wavelength (nm);QE (%);Transmission\n700;40;0,5\n500;80;1,0\n")
    nm, efficiency = read_response(path)
    assert (nm.tolist(), efficiency.tolist()) == ([500, 700], [1, 0.25])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("wavelength,response\n0.4,1\n0.9,1\n", "line 2.*nanometres"),
        ("wavelength,response\n400,1\n900,-1\n", "line 3.*zero or more"),
        ("wavelength,response\n400,1\n900,\n", "line 3"),
        ("wavelength,response\n400,0\n900,0\n", "no light"),
        ("wavelength,response\n400,1\n", "not a curve"),
        ("wavelength,gain\n400,1\n900,1\n", "no response column"),
    ],
)
def test_a_bad_response_file_is_named_with_its_fault(tmp_path, text, words):
    (tmp_path / "sensor.csv").write_text(text)
    with pytest.raises(StartrackError, match=f"sensor.csv: .*{words}"):
        read_response(tmp_path / "sensor.csv")
