"""Files that are read wrongly, are no tables, or have cells that cannot be read."""

import io
from pathlib import Path

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import as_file, check, choose, downloaded, rows_of
from tests.engine.test_imperfect_files import FAST, NO_TABLES, saved, spoiled, visits


def first_row(page):
    return page.locator(".preview tbody tr").first.locator("td")


def named(service, name):
    return [dataset for dataset in service.everything("datasets") if dataset["name"] == name]


def test_each_note_has_its_control_and_no_wrong_copy_stays(service, page):
    rows = [
        f"51.{100 + k};{k % 9},5;{-999 if k % 7 == 0 else k};{'DE' if k else 'NA'}"
        for k in range(30)
    ]
    choose(page, service, "towns.csv", "\n".join(["lat;preis;menge;land", *rows]).encode())
    expect(first_row(page)).to_have_text(["51100 from 51.100", "0.5 from 0,5", "-999", "blank"])
    check(page)
    page.get_by_label("Type of menge").select_option("number")
    for label, column, shown in (
        ("Read lat with decimals", 0, "51.100"),
        ("Read -999 as a blank", 2, "blank"),
        ("Keep NA as a label", 3, "NA"),
    ):
        page.get_by_role("button", name=label).click()
        expect(first_row(page).nth(column)).to_have_text(shown)
    expect(page.get_by_label("Type of menge")).to_have_value("number")
    [dataset] = named(service, "towns.csv")
    assert (dataset["columns"][0]["min"], dataset["warnings"]) == (51.1, [])


def test_another_sheet_after_a_reload(service, page, tmp_path):
    book = openpyxl.Workbook()
    for sheet, title in ((book.active, "old"), (book.create_sheet("New"), "new")):
        for row in [[title, "b"], *([k, 2 * k] for k in range(12))]:
            sheet.append(row)
    (file := tmp_path / "sheets.xlsx").write_bytes(saved(book))
    choose(page, service, file.name, file.read_bytes())
    expect(page.get_by_label("Type of old")).to_be_visible()
    page.reload()
    with page.expect_file_chooser() as chooser:
        page.locator(".notice").get_by_label("Sheet").select_option("New")
    chooser.value.set_files(file)
    expect(page.get_by_label("Type of new")).to_be_visible()
    assert len(named(service, file.name)) == 1


def test_options_for_one_file_do_not_spoil_the_next(service, page):
    choose(page, service, "ragged.csv", b"a,b\n1,2\n3,4,5\n6,7\n8,9\n")
    expect(page.get_by_role("alert")).to_contain_text("Mend that row, or set the separator.")
    page.get_by_label("Sheet").fill("Other")
    page.get_by_label("Encoding").select_option("utf-16")
    expect(page.get_by_role("alert")).to_contain_text("utf-16")
    page.set_input_files(
        "input[type=file]", {"name": "b.csv", "mimeType": "", "buffer": b"a,b\n1,2\n3,4\n5,7\n"}
    )
    expect(page.get_by_role("status")).to_have_text(
        "This table has 3 rows, and a fit needs at least 10."
    )
    expect(page.get_by_role("button", name="Start")).to_be_disabled()


def test_what_is_no_table(service, page, tmp_path):
    for what in ("a Word document", "an image"):
        page.goto("about:blank")
        choose(page, service, "file", NO_TABLES[what])
        expect(page.get_by_role("alert")).to_contain_text(f"{what}, and not a table")
    zone = page.locator(".drop").bounding_box()
    data = {"items": [], "files": [str(tmp_path)], "dragOperationsMask": 1}
    session = page.context.new_cdp_session(page)
    for step in ("dragEnter", "dragOver", "drop"):
        place = {"x": zone["x"] + 50, "y": zone["y"] + 50}
        session.send("Input.dispatchDragEvent", {"type": step, "data": data, **place})
    expect(page.get_by_role("alert")).to_contain_text("is a folder")


@pytest.mark.parametrize("fit", [{"types": "auto", "method": FAST}, {"method": "mixture"}])
def test_unreadable_cells_and_a_column_named_score_block_nothing(service, page, fit):
    table = spoiled(visits(120, 0), day=(5, "2011-02-30"), weight=(9, "7O.5"), height=(2, None))
    model = service.fit(as_file(table.rename(columns={"height": "score"})), **fit)
    page.goto(f"{service.url}/#/models/{model}/odd-rows")
    wrong = {"7O.5", "2011-02-30"} if "types" in fit else {"7O.5"}
    expect(page.locator(".odd li")).to_have_count(10)
    firsts = [page.locator(".odd li").nth(k).locator("mark").first for k in range(len(wrong))]
    assert {mark.text_content() for mark in firsts} == wrong
    expect(page.locator(".which").first).to_contain_text("rarer than 1 in a million")
    check(page)
    page.get_by_role("link", name="Downloads").click()
    filled = rows_of(downloaded(page, "Download the filled table"))
    assert (filled[5]["day"], filled[9]["weight"]) == ("2011-02-30", "7O.5")
    assert float(filled[2]["score"]) == pytest.approx(visits(120, 0).height[2], abs=10)
    scores = rows_of(downloaded(page, "Download the scores"))
    assert (float(scores[0]["score_in_file"]), scores[9]["reason_column"]) == (
        table.height[0],
        "weight",
    )
    check(page)


def test_people_are_marked_and_a_workbook_comes_back_as_one(service, page):
    book, table = openpyxl.Workbook(), visits(120, 0)
    book.active.append(["email", "height"])
    for k, height in enumerate(table.height):
        book.active.append([f"invented.{k % 40}@clinic.example", height])
        book.active.cell(k + 2, 2).number_format = '0.0 "cm"'
    book.save(content := io.BytesIO())
    choose(page, service, "visits.xlsx", content.getvalue())
    expect(page.get_by_text("personal: email")).to_be_visible()
    check(page)
    page.get_by_role("button", name="Start").click()
    page.get_by_role("link", name="Downloads").click(timeout=120_000)
    copy = io.BytesIO(Path(downloaded(page, "Download a copy")).read_bytes())
    rows = list(openpyxl.load_workbook(copy).active.iter_rows(min_row=2))
    assert {height.number_format for _, height in rows} == {'0.0 "cm"'}
    assert all("@" in email.value and "invented" not in email.value for email, _ in rows)
