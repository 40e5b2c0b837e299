import base64
import re
import tracemalloc
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

import bayes_fclust as bf
from bayes_fclust.reporting.page import findings, glossary, methods, phrases, tables
from tests.posterior.constructed import atom_mixture, finite_mixture, lines, repeated
from tests.posterior.storage.kept import load_kept
from tests.reporting.studies import MEANS, ODD_IDS, plain_fit


class Page(HTMLParser):
    """A page as a parser sees it: its tags, its words, and the words in its figures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.words).split())
        self.images = [attributes for tag, attributes in self.tags if tag == "img"]
        self.titles = {image["alt"].split(". ")[0] for image in self.images}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag not in ("style", "script"):
            self.words.append(data)

    def drawn_words(self):
        drawings = (base64.b64decode(image["src"].split(",")[1]) for image in self.images)
        texts = (text for svg in drawings for text in ElementTree.fromstring(svg).itertext())
        return {text.strip("\u200b") for text in texts}


@pytest.fixture(scope="module")
def page(awkward_page):
    return Page(awkward_page)


def test_the_page_opens_with_the_four_answers(page):
    opening = page.text[: page.text.index("The clusters")]
    assert "28 subjects fall into 2 clusters. They have 23 and 5 subjects" in opening
    assert re.search(r"1 of 28 subjects is less than 80% sure.*W10 \(75%\)", opening)
    assert re.search(r"1 curve stands out.*W2/1 \(>99%\)", opening)
    assert "Yes: the chains agree" in opening
    assert "not converged" not in page.text.lower()


def test_a_nested_fit_shows_both_levels_and_its_checks(page):
    assert page.titles >= {
        *("Which subjects belong together", "Which curves belong together", "Curves by cluster"),
        *("Types of curve in each cluster", "The number of clusters", "Predictive check"),
        *("Trace plots", "Rank plots"),
    }


def test_ids_and_names_stay_text_on_the_page_and_in_its_figures(page):
    assert all(name in page.words for name in (*ODD_IDS, "<b>woman", "a <script>note</script>"))
    assert [tag for tag, _ in page.tags].count("script") == 1
    assert not any(name.startswith("on") for _, attributes in page.tags for name in attributes)
    assert page.drawn_words() >= {*ODD_IDS[1:], "day $1$", "pdg <i>&"}


def test_every_link_stays_on_the_page(page):
    ids = {f"#{attributes.get('id')}" for _, attributes in page.tags}
    links = [found[key] for _, found in page.tags for key in ("src", "href") if key in found]
    assert all(link.startswith("data:") or link in ids for link in links)


def test_the_methods_cite_what_was_used_and_no_more(page):
    assert "84 curves from 28 subjects" in page.text
    assert "2 Markov chains from dispersed starts (seed 3), with 1,000 draws" in page.text
    cited = {name for name, entry in methods.REFERENCES.items() if entry in page.text}
    assert cited == set(methods.REFERENCES) - {"James and Sugar, 2003"}


def test_chains_frozen_apart_are_announced_before_any_result(tmp_path):
    labels = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], 20, axis=0)
    fit = atom_mixture(lines(MEANS[[0, 0, 1, 1]]), labels, MEANS[:2])
    page = Page(bf.report(fit, tmp_path / "report.html", title="Trial <7>"))
    assert page.text.startswith("NOT CONVERGED: Trial <7> Not converged: do not rely")
    assert page.text.index("co-clustering error is") < page.text.index("How many groups?")
    assert any(attributes.get("role") == "alert" for _, attributes in page.tags)
    assert "DID NOT MEET" in page.text


def test_an_em_fit_has_discriminants_and_no_word_of_chains(tmp_path):
    curves = bf.simulate.sparse_study(40, groups=2)
    fit = bf.JamesSugar(clusters=2, basis=bf.bases.NaturalSpline(3)).fit_em(curves, starts=2)
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        page = Page(bf.report(fit, tmp_path / "report.html"))
        assert matplotlib.rcParams["text.usetex"]
    assert page.titles >= {"What tells the clusters apart", "Predictive check"}
    assert f"{fit.bic:.1f}".replace("-", "−") in page.text
    assert not re.search("chain|credible|posterior|R-hat", page.text)


@pytest.mark.parametrize(
    ("subjects", "answer"), [(1, "only one subject"), (5, "All 5 subjects form one cluster")]
)
def test_one_cluster_of_one_point_curves_with_two_draws_gets_a_page(tmp_path, subjects, answer):
    curves = lines(MEANS[[0] * subjects]).subset(window=(0, 0))
    fit = finite_mixture(curves, [[0] * subjects] * 2, MEANS[:1])
    page = Page(bf.report(fit, tmp_path / "report.html"))
    assert answer in page.text
    assert "too few draws" in page.text
    assert not re.search(r"\bnan\b", page.text, re.IGNORECASE)


def test_a_file_is_replaced_only_when_asked(tmp_path):
    path, fit = tmp_path / "report.html", plain_fit(3, clusters=1, draws=2)
    path.write_text("mine")
    with pytest.raises(bf.InputError, match="overwrite=True"):
        bf.report(fit, path)
    assert path.read_text() == "mine"
    assert bf.report(fit, str(path), overwrite=True).read_text("utf-8").startswith("<!doctype")
    assert list(tmp_path.iterdir()) == [path]


def test_subjects_with_no_clear_home_are_explained():
    homes = [[0, 0, 1, 1, 2, 2, home] for home in range(3)]
    labels = repeated(*((row, 4) for row in homes))
    fit = atom_mixture(lines(MEANS[homes[0]]), labels, MEANS)
    detail = findings.findings(fit)[0].detail
    assert "They have 2, 2, 2 and 1 subjects" in detail
    assert "likeliest number of clusters is 3" in detail
    assert "no clear home" in detail


def test_a_covariate_cannot_take_the_place_of_a_column_of_ours():
    fit = plain_fit(4)
    extra = pd.DataFrame({"Cluster": fit.curves.curve * 10, "visit": range(24)})
    table = tables.subject_table(replace(fit, curves=replace(fit.curves, covariates=extra)))
    assert [table.columns[place] for place in (1, -1)] == ["Cluster", "Cluster"]
    assert [table.rows[3][place].text for place in (1, -1)] == ["2", "30"]


def test_numbers_claim_no_certainty_and_need_no_exponent():
    assert [phrases.percent(p) for p in (0, 0.5, 0.996)] == ["<1%", "50%", ">99%"]
    assert [phrases.rounded(x, 2) for x in (-163.0, 0.5, 0.00123)] == ["−163", "0.50", "0.0012"]


@pytest.mark.slow
def test_100_000_subjects_get_a_small_page_without_a_square_matrix(tmp_path):
    truth = np.arange(100_000) % 2
    labels = np.tile(truth, (8, 1))
    labels[::4, 77_777] = 0
    fit = finite_mixture(lines(MEANS[truth]), labels, MEANS[:2])
    tracemalloc.start()
    try:
        path = bf.report(fit, tmp_path / "report.html")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    page = Page(path)
    assert peak < 2**30 and path.stat().st_size < 3e6
    assert "Of 100,000 subjects, only the 2,000" in page.text
    assert "77777" in page.words


@pytest.mark.parametrize("name", ["mean-based", "distribution-based", "james-sugar"])
def test_a_sampled_fit_has_every_setting_and_monitored_quantity_explained(name, tmp_path):
    fit = load_kept(name)
    page = Page(bf.report(fit, tmp_path / "report.html"))
    names = {*fit.settings, *fit.diagnostics().table.index} - {"model", "label_names"}
    assert [name for name in names if not glossary.meaning(name)] == []
    assert page.titles >= {"Curves by cluster", "Predictive check", "Rank plots"}
    assert not re.search(r"\bnan\b", page.text, re.IGNORECASE)
