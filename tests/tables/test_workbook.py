import datetime
import io
import zipfile

import pytest
from openpyxl import Workbook

from formulations.errors import InputError
from optplan.tables import limits, read_paths

ROWS = [["Pilot"], [], ["Unit", "Temperature (°C)", 0, 500], [1, 85, 1.125, 1.375]]


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def edited(content, old, new):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as before, zipfile.ZipFile(result, "w") as after:
        assert old in before.read("xl/worksheets/sheet1.xml")
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(old, new))
    return result.getvalue()


def test_the_only_table_is_found(source):
    file = read_paths(source(workbook(About=[["Read me"]], Data=ROWS)))
    assert file.readings.degradation.tolist() == [0.25]
    assert file.places[0] == "row 4, column D"


def test_choosing_among_sheets(source):
    content = workbook(First=ROWS, Second=[*ROWS[:3], [1, 85, 1, 3]])
    assert read_paths(source(content, sheet="second")).raw.tolist() == [3]
    assert read_paths(source(content, sheet=1)).raw.tolist() == [1.375]
    with pytest.raises(InputError, match=r"several sheets.*data\.sheet"):
        read_paths(source(content))
    with pytest.raises(InputError, match="Use 'Second'"):
        read_paths(source(content, sheet="Secnod"))


def test_stored_numbers_beside_text_with_decimal_commas(source):
    file = read_paths(source(workbook(Data=[*ROWS, [2, None, "1,5", 2.125]])))
    assert file.readings.degradation.tolist() == [0.25, 0.625]
    assert file.readings.levels.tolist() == [[85], [85]]


def test_a_formula_needs_its_saved_result(source):
    content = workbook(Data=[*ROWS, [2, 85, 1, "=1+1"]])
    with pytest.raises(InputError, match="sheet 'Data', row 5, column D: the formula"):
        read_paths(source(content))
    computed = edited(content, b"1+1</f>", b"1+1</f><v>2</v>")
    assert read_paths(source(computed)).raw.tolist() == [1.375, 2]


def test_a_wrong_declared_size_loses_no_rows(source):
    content = edited(workbook(Data=[*ROWS, [2, 85, 1, 2]]), b"A1:D5", b"A1:D4")
    assert read_paths(source(content)).readings.names == ("1", "2")


@pytest.mark.parametrize("cell", [datetime.date(2020, 1, 5), True, "#DIV/0!"])
def test_other_kinds_of_cell_are_not_numbers(source, cell):
    with pytest.raises(InputError, match=r"row 5, column D.*not a number"):
        read_paths(source(workbook(Data=[*ROWS, [2, 85, 1, cell]])))


def test_damaged_and_older_workbooks(source):
    for content in (workbook(Data=ROWS)[:900], b"\xd0\xcf\x11\xe0" + bytes(99)):
        with pytest.raises(InputError, match="not a readable xlsx"):
            read_paths(source(content))


@pytest.mark.parametrize("limit", ["MOST_EXPANDED_BYTES", "MOST_CELLS", "MOST_ROWS"])
def test_limits(source, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="limit of 3 "):
        read_paths(source(workbook(Data=ROWS)))
