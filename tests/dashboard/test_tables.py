"""Filling a table."""

import csv
import io
import random
import re

from playwright.sync_api import expect

from tests.dashboard.browsing import PHONE

NAMES = ["id", "<b>width</b>", "height", "<img src=x onerror=alert(1)>"]
HOLES = [(0, 1), (3, 2), (7, 3), (20, 1)]


def table_with_holes():
    chance = random.Random(0)
    sizes = [chance.uniform(1, 9) for _ in range(40)]
    rows = [
        [f"<i>{at}</i>", *(f"{size * factor + chance.gauss(0, 0.05):.2f}" for factor in (1, 2, 3))]
        for at, size in enumerate(sizes)
    ]
    for row, column in HOLES:
        rows[row][column] = ""
    return rows


def test_a_table_is_filled_drawn_and_downloaded(tab):
    rows = table_with_holes()
    page = tab.open("tables")
    tab.drop_file("Add a table", "\n".join(map(",".join, [NAMES, *rows])), "<u>sizes.csv")
    expect(page.get_by_role("heading", level=1)).to_have_text("<u>sizes.csv")
    expect(tab.card("Holes")).to_contain_text("4 cells filled")
    expect(tab.card("Certainty")).to_contain_text("100% of the fills")

    filename, text = tab.download(tab.button("Download filled table"))
    header, *filled = csv.reader(io.StringIO(text))
    changed = [(r, c) for r, row in enumerate(rows) for c, cell in enumerate(row) if filled[r][c] != cell]
    assert (filename, header, changed) == ("filled.csv", NAMES, HOLES)

    heat_map = page.get_by_role("application")
    expect(heat_map.locator("text[class*=on-uncertainty]")).to_have_count(len(HOLES))
    heat_map.press("ArrowDown")
    expect(page.locator(".readout")).to_contain_text(
        f"Row 1 (id <i>0</i>), <b>width</b>: filled with {float(filled[0][1]):#.4g} ± "
    )
    heat_map.press("ArrowRight")
    expect(page.locator(".readout")).to_contain_text(f"height: {float(rows[0][2]):g}, as given")
    page.get_by_role("radio", name="Values").check()
    expect(heat_map.locator("text[class*=on-level]")).to_have_count(3 * len(rows))

    page.set_viewport_size(PHONE)
    expect(tab.card("By column").locator("tbody td:first-child")).to_have_text(NAMES[1:])
    assert tab.overflow() == 0


def test_a_refused_table_is_sent_again_with_other_options(tab):
    tab.expected.append("422")
    page = tab.open("tables")
    tab.choose_file("Add a table with holes", "a,b\n1,2\n2,lost\n3,6\n4,8\n5,10\n")
    expect(page.get_by_role("alert")).to_contain_text("'lost'")
    page.get_by_label("Missing-value marks").fill("lost")
    tab.button("Try again").click()
    expect(tab.card("Holes")).to_contain_text("1 cell filled")


def test_categories_are_filled_shown_and_drawn(tab):
    page = tab.open("tables")
    page.get_by_label("Columns to fill").select_option("all")
    page.get_by_label("Draws for multiple imputation").select_option("5")
    rows = "".join(f"<b>crow,{500 + n}\nswan,{9000 + n}\n" for n in range(12))
    tab.choose_file("Add a table with holes", "bird,grams\n,505\n" + rows)
    expect(tab.card("By category").locator("tbody td:first-child")).to_have_text(["bird"])
    page.get_by_role("application").press("ArrowDown")
    expect(page.locator(".readout")).to_contain_text(re.compile(r"bird: filled with <b>crow, \d+% likely"))
    filename, text = tab.download(tab.button("Download draws"))
    assert (filename, text.splitlines()[:2]) == ("draws.csv", ["draw,bird,grams", "1,<b>crow,505"])
