import sys

from benchmarks.papers import __main__ as papers


def test_every_study_has_its_place_on_the_page():
    page = papers.PAGE.read_text("utf-8")
    for name in papers.STUDIES:
        assert f"<!-- {name} -->\n\n|" in page or f"(figures/{name}.png)" in page


def test_the_page_has_the_figures_that_a_study_gives(real_data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["papers", "munoz.table_4"])
    papers.main()
    table = capsys.readouterr().out.split(" s\n", 1)[1]
    assert table.count("\n") == 5
    assert table in papers.PAGE.read_text("utf-8")
