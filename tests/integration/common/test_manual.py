"""The manual agrees with the product, and with itself."""
import re

from harness.sandbox import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_is_the_table_of_settings(sandbox):
    tables = (ROOT / "docs/configuration.md").read_text().partition("-->\n")[2]
    assert tables == sandbox.run("tenantry", "settings").stdout


def test_every_setting_that_a_page_names_exists(sandbox):
    keys = {row["key"] for row in sandbox.json("tenantry", "settings")}
    named = {key for page in PAGES
             for key in re.findall(r"(?:^|`)(tenantry [a-z ]+) =", page.read_text(), re.MULTILINE)}
    assert named and named - keys == set()


def test_every_link_leads_somewhere():
    def anchors(page):
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
                for heading in re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)}

    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or anchor and anchor not in anchors(target):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
