"""The rendered book, in a browser that cannot reach the network."""

import functools
import re
from urllib.parse import unquote, urlsplit

import pytest
from book_files import HTML, PAGES
from playwright.sync_api import expect

pytestmark = pytest.mark.browser

PROSE = """() => {
    const copy = document.querySelector("article.bd-article").cloneNode(true);
    copy.querySelectorAll("pre, code, mjx-container, script, style").forEach(e => e.remove());
    return copy.textContent;
}"""


def visit(page, site, name):
    page.goto(f"{site}/{name}.html")
    if page.locator(".math").count():
        page.wait_for_function("window.MathJax?.startup?.promise !== undefined")
        page.evaluate("MathJax.startup.promise.then(() => true)")


@functools.cache
def anchors(path):
    return set(re.findall(r'\bid="([^"]+)"', path.read_text("utf-8")))


def check_maths(page):
    assert page.locator("mjx-merror").all_text_contents() == []
    assert page.locator("mjx-mtext[style*='red']").count() == 0, "An undefined TeX command."
    assert page.locator(".math:not(:has(mjx-container))").all_text_contents() == []
    assert re.findall(r".{0,30}(?:\$|\\\(|\\\[|:::).{0,30}", page.evaluate(PROSE)) == []


def check_figures(page):
    broken = "images => images.filter(i => !i.naturalWidth || !i.alt).map(i => i.src.slice(0, 80))"
    assert page.locator("article img").evaluate_all(broken) == []
    assert page.locator("article img:not(figure:has(figcaption) img)").count() == 0


def check_links(page, site):
    for link in set(
        page.locator("a[href]").evaluate_all("links => links.map(a => a.href)")
    ):
        if link.startswith(site):
            parts = urlsplit(link)
            target = HTML / unquote(parts.path).lstrip("/")
            assert target.is_file(), link
            assert not parts.fragment or unquote(parts.fragment) in anchors(target), link


def check_sliders(page):
    page.locator("details").evaluate_all("all => all.forEach(d => d.open = true)")
    for figure in page.locator("figure:has(input[type=range])").all():
        control, seen = figure.locator("input"), []
        assert figure.locator("label").inner_text().strip()
        for key in ("Home", "ArrowRight", "End"):
            control.press(key)
            image = figure.locator("img:visible").get_attribute("src")
            seen.append((image, figure.locator("output").inner_text()))
        for other in seen[1:]:
            assert other[0] != seen[0][0], "The figure did not change."
            assert other[1] != seen[0][1], "The value did not change."


@pytest.mark.parametrize("name", PAGES)
def test_page_works_offline(page, site, name):
    visit(page, site, name)
    check_maths(page)
    check_figures(page)
    check_links(page, site)
    check_sliders(page)
    assert page.locator("input[type=range]").count() >= name.startswith("chapters/")
    assert page.failures == []
    assert (HTML / f"{name}.html").stat().st_size < 5e6


@pytest.mark.parametrize("name", PAGES)
def test_page_fits_a_phone(page, site, name):
    page.set_viewport_size({"width": 390, "height": 800})
    visit(page, site, name)
    page.locator("details").evaluate_all("all => all.forEach(d => d.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    link = page.locator(".bd-sidebar-primary a.reference").first
    expect(link).not_to_be_in_viewport()
    page.locator(".primary-toggle:visible").click()
    expect(link).to_be_in_viewport()


def test_search_finds_weak_ergodicity(page, site):
    page.goto(f"{site}/search.html?q=weak+ergodicity")
    expect(page.locator("#search-results a[href*='weak-ergodicity']").first).to_be_visible()


CONTRAST = """element => {
    const luminance = colour => {
        const [r, g, b] = colour.match(/[\\d.]+/g).map(c => ((c / 255 + 0.055) / 1.055) ** 2.4);
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    let ground = element;
    while (getComputedStyle(ground).backgroundColor === "rgba(0, 0, 0, 0)")
        ground = ground.parentElement;
    const ratio = luminance(getComputedStyle(element).color)
        / luminance(getComputedStyle(ground).backgroundColor);
    return Math.max(ratio, 1 / ratio);
}"""


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_captions_and_slider_labels_are_legible(page, site, theme):
    page.emulate_media(color_scheme=theme)
    visit(page, site, "chapters/first-reduction")
    expect(page.locator("html")).to_have_attribute("data-theme", theme)
    for part in ("figcaption", "label", "output"):
        assert page.locator(f".aggcore-figure {part}").first.evaluate(CONTRAST) >= 4.5
