import numpy as np
import pytest

import lazytaylor as lt


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("t,µ\n1,-0.5\n2.5,\n", "utf-8"),
        ('"t","µ"\r\n"1", "-0.5"\r\n\r\n"2.5",NA\r\n,\r\n', "utf-8-sig"),
        ("sep=;\nGrowth, day 3;;\nt;µ;\n1;-0,5;\n2,5;#N/A;\n", "cp1252"),
        ("t\tµ\n1\t\N{MINUS SIGN}5,0E-01\n2,5\tnan\n", "utf-16"),
        ('t,µ\n1,"-0,5"\n"2,5",\n', "utf-8"),
        (",t,µ\n0,1,-0.5\n1,2.5,\n", "utf-8"),
    ],
)
def test_a_table_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "table").write_bytes(text.encode(encoding))
    np.testing.assert_equal(lt.read_table(tmp_path / "table"), {"t": [1, 2.5], "µ": [-0.5, np.nan]})


def test_a_column_of_text_stays_text(tmp_path):
    (tmp_path / "table").write_text('dose,y\n"low, fasting",1\nhigh,2\n')
    assert lt.read_table(tmp_path / "table")["dose"].tolist() == ["low, fasting", "high"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,y\n1,0.5\n2,O.7\n", "line 3, column 'y': 'O.7' is not a number"),
        ("t,y\n1,0.5\n2,0,7\n3,1\n", "line 3 has 3 cells"),
        ('t,y\n1,"1,250"\n', "line 2: the comma in '1,250'"),
        ("t;y\n1.5;0,7\n", "the comma in '0,7'"),
        ('t,note\n1,"5 inch\n2,none\n', "quotation mark"),
        ("t,t\n1,2\n", "'t' stands twice"),
        ("1,2\n3,4\n", "headings"),
        ("", "headings"),
        ("PK\0\0", "no text file"),
    ],
)
def test_what_is_in_doubt_is_named(tmp_path, text, cause):
    (tmp_path / "table").write_text(text)
    with pytest.raises(lt.UsageError, match=cause):
        lt.read_table(tmp_path / "table")
