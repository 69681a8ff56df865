"""Files of measured points, as people save them."""

import pytest

import aoptools as aop
from aoptools.study.config.references import read_points

POINTS = [[0.5, 0.349], [1250.5, -2e-5]]


@pytest.fixture
def read(tmp_path):
    def of(text, encoding="utf-8"):
        (path := tmp_path / "heat.csv").write_bytes(text.encode(encoding))
        return read_points(str(path), "temperature", "specific_heat")

    return of


@pytest.mark.parametrize(
    "text",
    [
        "0.5,0.349\n1250.5,-2e-5",
        "\ufeffT (K);C / R\r\n0,5;0,349\r\n1.250,5;-2E-05\r\n;\r\n",
        'Sample 3\nmass,12.5\n\nT,C\nK,J/K\n"0,5","0,349"\n2,n/a\n"1 250,5","\u22120,00002"\nend',
        "# run 3 of 2020, 5, 7\n# T C\n  0,5   0,349\n# 1 2\n1250,5  -2e-5",
        ",C,T\n0,0.349,0.5\n1,-2e-5,1250.5",
        "chi\tTemperature [K]\tnote\tCp\n7\t0.5\tok\t0.349\n8\t1250.5\t\t-2e-5\n9\t3\t\t",
    ],
)
def test_the_forms_of_one_table(read, text):
    assert read(text) == read(text.lstrip("\ufeff"), "utf-16") == POINTS


@pytest.mark.parametrize("header", ["", "T,C,dC\n", "x,y,error\n"])
def test_a_third_column_has_the_error_bars(read, header):
    assert read(f"{header}1,2,0.5\n3,4,") == [[1, 2, 0.5], [3, 4, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "0 rows"),
        ("T,C\n1,about 2\n3,4", "'about 2' in line 2"),
        ("T,C\n1,2\n3,(4)", "line 3"),
        ("T;C\n1,250;2", "decimal comma, or thousands"),
        ("T;C\n1,5;2.5", "both decimal points and"),
        ("x,a,b\n1,2,3", "not clear which"),
        ("1,2\n" * 10_001, "10001 rows"),
    ],
    ids=range(7),
)
def test_doubts_are_named(read, text, cause):
    with pytest.raises(aop.InputError, match=f"heat.csv.*{cause}"):
        read(text)
