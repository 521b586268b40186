import csv
import gzip
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmwgis.errors import InputError, MmwgisError, SettingError
from mmwgis.readers.formats import text_table
from mmwgis.readers.tables import open_table
from mmwgis.scenario import limits
from mmwgis.scenario.settings import TableSettings

pytestmark = pytest.mark.usefixtures("heard")

PLAIN = "id,lon,lat\n007,8.5,50.1\nSüd 1,8.6,50.2\n"
CELLS = {"id": ["007", "Süd 1"], "lon": ["8.5", "8.6"], "lat": ["50.1", "50.2"]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def read(content, name="t.csv", section="stations", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(TableSettings(file=folder / name, **options), section).cells

    return read


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell, shown in dict(formats).items():
        sheet[cell].number_format = shown
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(",", ";"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " | "),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\n\n,,\n"),
        "sep=;\r\n" + PLAIN.replace(",", ";"),
        "Masts, as of May\nName,Survey team\n\n" + PLAIN,
        "Station list, north; id, name, code;;\n;;\n" + PLAIN.replace(",", ";"),
        "# a, b, c, d, e\n" + PLAIN,
        PLAIN.replace("Süd", "id,lon,lat\nSüd"),
        'id   lon\tlat\n 007  8.5  50.1\n"Süd 1" 8.6 50.2 \n',
        "Project,North\nDate,May 2024\nBy,Survey\nSheet,1\nOf,2\nDatum,WGS 84\n" + PLAIN,
        PLAIN.replace("007", "007\0\0"),
        PLAIN.strip() + "\x1a",
    ],
)
def test_every_layout_gives_the_same_cells(read, text):
    assert read(text).to_dict("list") == CELLS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_guess(read, encoding, heard):
    assert read(PLAIN.encode(encoding)).to_dict("list") == CELLS
    assert not heard.warnings


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Süd 1"]),
        ("cp1252", ["tilt (°)"]),
        ("cp1252", ["Église", "Größe", "Peñón", "Töölö"]),
        ("cp1250", ["Łódź", "Gdańsk", "Świętokrzyska"]),
        ("cp850", ["Süd 1", "Höhe"]),
        ("mac_roman", ["Süd 1", "Café"]),
        ("cp1251", ["Тверская", "Арбат"]),
        ("cp949", ["잠실역", "송파 1"]),
        ("cp932", ["新宿駅", "しぶや"]),
        ("gb18030", ["中关村", "王府井", "西直门"]),
    ],
)
def test_a_code_page_is_guessed_and_one_cell_shown(read, encoding, names, heard):
    text = "id,lon,lat\n" + "".join(f"{name},8,50\n" for name in names)
    assert read(text.encode(encoding))["id"].tolist() == names
    assert repr(names[0]) in heard.warnings[0]
    assert "stations.encoding" in heard.warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_letter_far_down_a_table_is_read(read, encoding):
    text = "id,lon,lat\n" + "a,8,50\n" * 40_000 + "Größe,8,50\n"
    assert read(text.encode(encoding))["id"].iloc[-1] == "Größe"


def test_a_chosen_encoding_is_obeyed_and_checked(read, heard):
    assert read(PLAIN.encode("cp1252"), encoding="cp1251")["id"].iloc[1] == "Sьd 1"
    assert not heard.warnings
    with pytest.raises(InputError, match=r"not a table of utf-8 text, near .*S�d"):
        read(PLAIN.encode("cp1252"), encoding="utf-8")
    for unknown in ("klingon", "zip"):
        with pytest.raises(SettingError, match="unknown"):
            read(PLAIN, encoding=unknown)


def test_rows_keep_their_line_numbers(read):
    assert read('Title\nid,lon,lat\n"a\nb",1,2\n\nc,3,4\n').index.tolist() == [3, 6]


def test_packed_tables_are_read(read):
    assert read(gzip.compress(PLAIN.encode()), "t.csv.gz").to_dict("list") == CELLS
    members = {"data/t.csv": PLAIN, "readme.txt": "Hello", "__MACOSX/._t.csv": "x"}
    assert read(zipped(**members), "t.zip").to_dict("list") == CELLS


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        ("", "t.csv", "empty"),
        ("id,lon,lat\na,8,5,50,1\n", "t.csv", "line 2: 5 cells under a header of 3"),
        ('id,lon,lat\n"a,8,50\nb,8,50\n', "t.csv", "line 2: a quote"),
        ('id,lon,lat\n"a,8,50\n"b",8,50\n', "t.csv", "line 2: a quote"),
        ("<!DOCTYPE html><html>Not found</html>", "t.csv", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "t.csv", "not a table"),
        (b"\xd0\xcf\x11\xe0", "t.xls", "Save it as XLSX"),
        (gzip.compress(PLAIN.encode())[:-9], "t.csv.gz", "cut short"),
        (workbook(a=[["id"]])[:900], "t.xlsx", "damaged"),
        (zipped(**{"a.csv": PLAIN, "b.csv": PLAIN}), "t.zip", "several layers.*a, b"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_sound_table_is_refused(read, content, name, cause):
    with pytest.raises(InputError, match=cause):
        read(content, name)


def test_a_file_that_swells_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "FREE_SWELLING_BYTES", 1 << 20)
    swollen = b"1,2\n" * 900_000
    packings = {
        "t.csv.gz": gzip.compress(swollen),
        "t.zip": (packed := zipped(**{"t.csv": swollen})),
        "t.xlsx": packed,
    }
    for name, content in packings.items():
        with pytest.raises(InputError, match="swells"):
            read(content, name)


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr(text_table, "MAX_ROWS", 1)
    with pytest.raises(InputError, match="limit"):
        read(PLAIN)


def test_a_workbook_reads_as_it_shows(read):
    rows = [["Masts"], [], [None, "ID", "Lon", "Height"], [None, 7, 8.123456789012, 16, "a note"]]
    content = workbook({"B4": "000", "D4": '0" ft"'}, Notes=[["Read me"]], Data=rows)
    table = read(content, "t.xlsx")
    assert table.loc[4, ["ID", "Lon", "Height"]].tolist() == ["007", "8.123456789012", "16 ft"]


def test_of_several_sheets_the_fitting_or_named_one_is_read(read):
    content = workbook(Users=[["id", "lon"], ["u", 1]], Poles=[["id", "lon"], ["p", 1]])
    assert read(content, "t.xlsx", section="users")["id"].tolist() == ["u"]
    assert read(content, "t.xlsx", layer="poles")["id"].tolist() == ["p"]
    for sheet in (None, "Masts"):
        with pytest.raises(InputError, match="'Users', 'Poles'"):
            read(content, "t.xlsx", layer=sheet)


@pytest.mark.parametrize("part", ["xl/worksheets/sheet1.xml", "xl/workbook.xml"])
def test_xml_entities_in_a_workbook_are_refused(read, part):
    with zipfile.ZipFile(io.BytesIO(workbook(a=[["id", "lon"], ["u", 1]]))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = b'<!DOCTYPE a [<!ENTITY e "1">]>' + parts[part]
    with pytest.raises(InputError, match="entities"):
        read(zipped(**parts), "t.xlsx")


@given(
    ids=st.lists(st.text("aZ07 ,;|\"'ü잠\n", min_size=1, max_size=8), min_size=1, max_size=6),
    separator=st.sampled_from(",;\t|"),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from([[], ["Masts, 2024; draft"]]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_is_written_reads_back(read, ids, separator, ending, encoding, title, quoting):
    text = io.StringIO()
    rows = [title, ["id", "lon", "lat"], *([name, "8,5", "50,1"] for name in ids)]
    csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows(rows)
    assert read(text.getvalue().encode(encoding))["id"].tolist() == [name.strip() for name in ids]


@given(st.binary(max_size=60) | st.text('id,;"\n\r 8.\0é', max_size=60).map(str.encode))
def test_any_bytes_give_text_cells_or_our_own_error(read, content):
    try:
        table = read(content)
    except MmwgisError:
        return
    assert all(isinstance(cell, str) for cell in table.to_numpy().ravel())


def test_a_separator_that_splits_every_line_beats_one_that_skips_the_header(tmp_path):
    (tmp_path / "a.csv").write_text("Modus;Schwelle;Durchsatz\nQPSK;2;0,1\n16QAM;12;0,9\n")
    table = open_table(TableSettings(file=tmp_path / "a.csv"), "rates")
    assert table.text("Durchsatz") == ["0,1", "0,9"]
