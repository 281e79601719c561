import numpy as np
import pytest

from greenup import GreenupError
from greenup.canopy import field_tables as field

CHAMBER = "timestamp,assimilation,ppfd,temperature\n"


def read(tmp_path, reader, text, encoding="utf-8"):
    (path := tmp_path / "table.csv").write_text(text, encoding)
    return reader(path)


def test_a_spreadsheets_table_reads_like_a_clean_one(tmp_path):
    clean = "date,par,diffuse_fraction\n2002-10-27,1200.5,0.2\n2002-11-12,900,\n"
    saved = (
        "Tower 1\r\n\r\nDate; PPFD_IN (µmol); PPFD_DIF\r\n12.11.2002 10:00;900;-9999\r\n"
        "27.10.2002 10:00;1200,5;240,1\r\n;;\r\n"
    )
    ours, theirs = (read(tmp_path, field.read_par, text, "utf-16") for text in (clean, saved))
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose([ours, theirs], [[[1200.5, 0.2], [900, np.nan]]] * 2)


def test_a_point_beside_decimal_commas_marks_thousands(tmp_path):
    text = "date;direct_531;diffuse_531;direct_570;diffuse_570\n2010-07-14;1.500;500,0;1.600;400\n"
    np.testing.assert_allclose(read(tmp_path, field.read_irradiance, text), [[0.25, 0.2]])
    with pytest.raises(GreenupError, match="decimals or thousands"):
        read(tmp_path, field.read_irradiance, text.replace(",0", ""))


def test_date_and_time_may_be_two_columns(tmp_path):
    text = "date,time,assimilation,ppfd,temperature\n2010-07-01,11:30,4,900,20\n"
    assert str(read(tmp_path, field.read_chambers, text).index[0]) == "2010-07-01 11:30:00"


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (field.read_par, "day,par\n1,900\n", "no header with a `date` column.*add one$"),
        (field.read_par, "date,light\n2002-10-27,900\n", "no numbers under `par`"),
        (field.read_par, "date,par\n2002-10-27,1.200\n", "line 2, column par is 1.2, outside"),
        (field.read_par, "date,par\n01/02/2002,900\n", "set the year first"),
        (field.read_par, "date,par\n2002-10-27 9:00,700\n2002-10-27 10:00,900\n", "keep one row"),
        (field.read_par, "date,par,par_diffuse\n2002-10-27,200,900\n", "more diffuse PAR"),
        (field.read_par, "date,par,diffuse_fraction\n2002-10-27,900,20\n", "give a fraction"),
        (field.read_weather, "date,tmean\n2010-01-01,271.3\n", "give °C"),
        (field.read_weather, "date,tmax\n2010-01-01,3\n", "tmax and tmin, or tmean"),
        (field.read_chambers, CHAMBER + "2010-07-01,4,900,20\n", "no times of day"),
        (field.read_chambers, CHAMBER + "2010-07-01 1:00,0.5,0,9\n", "make uptake positive"),
        (field.read_leaf_albedo, "wavelength,albedo\n700,0.3\n800,0.9\n", "steps of at most"),
        (field.read_leaf_albedo, "wavelength,albedo\n700,30\n", "as a fraction"),
    ],
)
def test_what_would_give_a_wrong_number_is_refused(tmp_path, reader, text, message):
    with pytest.raises(GreenupError, match=message):
        read(tmp_path, reader, text)
