import numpy as np
import pandas as pd
import pytest
from oracle import random

from tkgk._apps.files.arrays import Source, read_array, write_array
from tkgk._apps.files.safety import FileError
from tkgk._apps.files.tables import TableReader


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8", reader=None):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return (reader or TableReader()).read(tmp_path / "a.csv", may_be_vector=True).tolist()

    return call


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0.001,4",
        "größe,time (s)\r\n1.5, -2,\r\n\r\n1E-3, 4,\r\n,,\r\n",
        "sep=;\nRun 7;\na;b\n1,5;-2\n1,0E-03;4\n",
        '"1,5","-2"\n"0,001","4"\n',
        "1,5\t-2\r0,001\t4\r",
        "# a b\n   1.5000000e+00  -2.0000000e+00\n   1.0D-03   4\n",
        "Run 7\nleft right\n1,5 -2\n0,001 4\n",
        ",0,1\n0,1.5,-2\n1,0.001,4\n",
        "name,a,b\nfirst row,1.5,-2\nsecond row,.001,+4\n",
        "Na,K\n1.5,-2\n0.001,4\n",
        ",400,450\n0,1.5,-2\n1,0.001,4\n",
        "time,450\n1.5,-2\n0.001,4\n",
        "Unnamed: 0,a,b\n0,1.5,-2\n1,0.001,4\n",
        '"V1" "V2"\n"7" 1.5 -2\n"3" 0.001 4\n',
        "V1,V2\n1,1.5,-2\n2,0.001,4\n",
        "       u  v\n0  1.500 -2\n1  0.001  4\n",
        "       0  1\n0  1.500 -2\n1  0.001  4\n",
        '"a" "b"\n"first row" 1.5 -2\n"second row" 0.001 4\n',
        'a,note,b,more\n1.5,,-2,"fine; 3, 4"\n0.001,taken twice,4,\n',
        "day;a;b\n01.02.2024;1,5;-2\n02.02.2024;0,001;4\n",
        "speed,share\nm/s,1\n1.5,-2\n0.001,4\n",
        ",rate,share\nunit,1/s,%\n0,1.5,-2\n1,0.001,4\n",
        "a,,b\n-,,%\n1.5,,-2\n0.001,,4\n",
        "0.15+001 -2\n0.1-002 0.4D+01\n",
        "1.5,(2)\n0.001,4\n",
        '"1",1.5,-2\n"2",0.001,4\n',
        ",Unnamed: 0,a,b\n0,0,1.5,-2\n1,1,0.001,4\n",
        "Unnamed: 0.1,Unnamed: 0,a,b\n0,0,1.5,-2\n1,1,0.001,4\n",
        ",,a,b\nx,0,1.5,-2\nx,1,0.001,4\n",
        ",,0,1\n0,0,1.5,-2\n0,1,0.001,4\n",
        ",a,b\n2020-01-01 00:00:00,1.5,-2\n2020-01-01 01:00:00,0.001,4\n",
        "time\ta\tb\n1/2/2024 9:00\t1.5\t-2\n1/2/2024 10:00\t0.001\t4\n",
        "a,b\n $1.50 , $(2.00)\n $0.001 , $4.00 \n",
        "a;b\n 1,50 € ;-2,00 € \n 0,001 € ; 4,00 € \n",
    ],
)
def test_as_programs_write_it(read, text, encoding):
    assert read(text, encoding) == [[1.5, -2], [0.001, 4]]


@pytest.mark.parametrize(
    ("text", "decimal"),
    [
        ('"1,234.5","(2,000)"', None),
        ("1.234,5;-2.000", None),
        ("1 234,5;(2 000)", None),
        ("1'234.5;-2'000", None),
        ("1,234.500\t-2,000", "point"),
        ("1.234,500;(2.000)", "comma"),
    ],
)
def test_thousands(read, text, decimal):
    assert read(text, reader=TableReader(decimal)) == [[1234.5, -2000]]


def test_the_accounting_format(read):
    text = 'a,b,c\n" $1,000.50 "," $(2,001.00)", $-   \n" 3,000.00 "," (1,250.25)", -   \n'
    assert read(text) == [[1000.5, -2001, 0], [3000, -1250.25, 0]]


@pytest.mark.parametrize("mark", [".", " ", "\N{NO-BREAK SPACE}", "\N{NARROW NO-BREAK SPACE}"])
@pytest.mark.parametrize("decimal", [None, "comma"])
def test_one_column_with_thousands(read, mark, decimal):
    text = f"Signal\n4{mark}001,00\n10{mark}002,50\n999,25\n"
    assert read(text, reader=TableReader(decimal)) == [[4001], [10002.5], [999.25]]


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize(("rows", "columns"), [(5, 1), (300, 3)])
def test_empty_cells_are_missing_where_weights_may_excuse_them(tmp_path, index, rows, columns):
    frame = pd.DataFrame(random((rows, columns))).add_prefix("y")
    frame.iloc[rows // 2, -1] = np.nan
    frame.to_csv(tmp_path / "b.csv", index=index)
    found = TableReader().read(tmp_path / "b.csv", may_be_vector=True, may_have_gaps=True)
    assert np.array_equal(found, frame, equal_nan=True)


def test_flags_settle_a_first_line_and_column(read):
    text = "u v\n1 2.5 1\n2 1 3.5\n"
    assert read(text, reader=TableReader(row_labels=True)) == [[2.5, 1], [1, 3.5]]
    assert read(text, reader=TableReader(row_labels=False)) == [[1, 2.5, 1], [2, 1, 3.5]]
    assert read("400,450\n1.5,2\n", reader=TableReader(header=True)) == [[1.5, 2]]


LONG = {
    "plain": lambda frame: frame.to_csv(index=False, header=False),
    "labels": lambda frame: frame.to_csv(),
    "notes": lambda frame: frame.assign(note="one, two").to_csv(),
    "commas": lambda frame: frame.to_csv(sep=";", decimal=","),
    "quoted commas": lambda frame: frame.to_csv(decimal=","),
    "printed": lambda frame: frame.to_string(float_format="{:.17g}".format),
    "comments": lambda frame: frame.to_csv(sep="\t").replace("\n300", "\n# half\n\n300"),
}


@pytest.mark.parametrize("form", LONG)
def test_a_long_table(read, form):
    frame = pd.DataFrame(random((600, 3)), columns=["u", "v", "w"])
    assert read(LONG[form](frame)) == frame.to_numpy().tolist()


@pytest.mark.parametrize(
    ("usual", "odd", "outcome"),
    [
        ("1,2", "1,2,3", "line 301 has 3 columns"),
        ("1,2,", "1,2,3", "line 1 has an empty cell"),
        ("1.5,2", "1.5,x", "line 301 has 'x'"),
        ("1;2", "2.000;2", "thousands or decimals"),
        ("1,5;2", "2.000;2", [2000, 2]),
        ("1;2", "1.5;2", [1.5, 2]),
        ("1\t2", "1,5\t2", [1.5, 2]),
        ("1,2", "1+2j,2", [1 + 2j, 2]),
    ],
)
def test_one_odd_line_in_a_long_table(read, usual, odd, outcome):
    text = "\n".join([usual] * 300 + [odd] + [usual] * 300)
    if isinstance(outcome, str):
        with pytest.raises(FileError, match=outcome):
            read(text)
    else:
        assert read(text)[300] == outcome


def test_complex_numbers(read):
    assert read("(1.0,2.0) ( 3 , -0.1-001 )") == read("(1,2),(3,-1e-2)") == [[1 + 2j, 3 - 0.01j]]
    assert read("1+2i,3-1e-2i") == read(" (1+2j)  (3+-1e-2j)\n") == [[1 + 2j, 3 - 0.01j]]


def test_one_column_or_two(read):
    assert read("1,5\n2,05") == read("b\n1,5\n2,05") == [[1.5], [2.05]]
    assert read("1,5\n2,-5") == [[1, 5], [2, -5]]
    for before, matrix in (("1;2,5", [[1.5], [2.5]]), ("1,2.5", [[1, 5], [2, 5]])):
        read(before, reader=(reader := TableReader()))
        assert read("1,5\n2,5", reader=reader) == matrix
    assert read("1,5\n2,5", reader=TableReader("comma")) == [[1.5], [2.5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2,5\n", "one number or two; give --decimal"),
        ("1,234\t5\n", "thousands or decimals"),
        ("2.000;500\n", "'2.000' on line 1 may be thousands or decimals"),
        ('500,"(1,250)"\n', "thousands or decimals"),
        ("1,5;2\n1.5;2\n", "line 2 has '1.5', but the decimal mark is a comma"),
        ("12,34.5\t2\n", "line 1 has '12,34.5', but the decimal mark is a point"),
        ("a,b\n1,5%\n2,7%\n", "line 2 has '5%'"),
        ("a,b\n$1.50,1\n$2.50,2\n", "line 2 has '\\$1.50'"),
        ("u v\n1 2.5 1\n2 1 3.5\n", "give --row-labels or --no-row-labels"),
        ("1,2\n3,4,5\n", "line 2 has 3 columns"),
        ("1,2,3\n4,,6\n", "line 2 has an empty cell"),
        ("1,x,3\n4,5,6\n", "line 1 has 'x'"),
        ("#DIV/0!\n4\n", "line 1 has '#DIV/0!'"),
        ("1,2,3\n4,5\n", "line 2 has 2 columns, but line 1 has 3$"),
        ("1,2,3\n4,5", "cut short"),
        ("a,b\n1.5,\n", "empty cell"),
        ("b\nn/a\n1.5\n", "'n/a'"),
        ("a,b\n", "no row of numbers"),
    ],
)
def test_a_doubtful_table_names_its_cause(read, text, cause):
    with pytest.raises(FileError, match=cause):
        read(text)


@pytest.mark.parametrize("dtype", [np.float32, float, complex])
@pytest.mark.parametrize(("name", "delimiter"), [("x.csv", ","), ("x.tsv", "\t"), ("x.txt", None)])
def test_output_keeps_every_digit(name, delimiter, dtype, tmp_path):
    x = random((5, 3), 0, dtype)
    write_array(Source(tmp_path / name), x)
    assert np.array_equal(np.loadtxt(tmp_path / name, dtype, delimiter=delimiter), x)
    write_array(Source(tmp_path / name), x, "comma")
    assert np.array_equal(read_array(Source(tmp_path / name)).astype(dtype), x)
