import re
import shutil
import subprocess
import sys

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from support.analysis import MadeUpStudy, burgers, ks

from closure_study import analysis
from closure_study.closures.common.errors import InputError

HOSTILE = "<script>alert(1)</script> \\input{x} $\\frac{ 100% #1 a&b_c ~^ [é中]"


def seed(score):
    return score, score + np.array([-0.5, 0.5, -0.25, 0.25])


def baseline_only(problem):
    study = MadeUpStudy(problem)
    study.add({"method": "none"}, seed(1.0))
    study.errors.clear()  # Figures are what takes time.
    return study


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Of a half-finished study, with markup wherever a user can put text."""
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, seed(2.0), rollout_seconds=0.001)
    study.add({"method": "none", "refine": 2}, seed(19.5), rollout_seconds=0.1, stable_share=0.5)
    for n_t in (4, 30):
        more = {"at": {10: [1, 2, 3, 4]}, "rollout_seconds": 0.01, "warning": HOSTILE}
        study.add({"n_t": n_t, "score_at": [10]}, seed(n_t / 4), seed(5.0), **more)
    study.add({"method": "derivative"}, seed(3.0), "running")
    study.add({"method": "opt-disc"}, "failed", "diverged", reason=HOSTILE)
    folder = study.write(tmp_path_factory.mktemp("storage"), "<b>a&b_c")
    path = folder / "results.parquet"
    source = pl.when(pl.col("n_t") == 30).then(pl.lit(HOSTILE))
    results = pl.read_parquet(path).with_columns(start_from=source)
    pq.write_table(results.to_arrow().cast(pq.read_schema(path)), path)
    return analysis.write_report(folder)


def test_the_page_holds_what_the_study_has_data_for(page):
    html = page.read_text()
    assert re.findall(r"<h2[^>]*>(\w+)", html) == [
        "Verdict",
        "Results",
        "Tables",
        "Trials",
        "Curves",
    ]
    shown = re.sub("(?s)<details>.*?</details>", "", html)
    assert re.findall(r'href="tables/(\w+)\.csv', shown) == ["cost", "stopped", "warnings"]
    assert re.findall('alt="(.*?)"', shown)[:2] == ["score-by-cost", "score-by-n-t"]
    assert "unfinished: 2 of its 10 trials" in html
    assert re.search(r"closure-study pull \S+ --out model --trial \w{12} --storage /", html)
    figures = {"scores", "score-by-cost", "score-by-n-t", "score-by-time", "score-by-epoch"}
    assert {path.stem for path in page.parent.glob("figures/*")} == figures | {
        "training",
        "error-by-time",
    }


def test_the_page_is_self_contained_and_links_to_every_file(page):
    html = page.read_text()
    assert all(source.startswith("data:image/png") for source in re.findall(r'src="(.*?)"', html))
    links = {link for link in re.findall(r'<a href="(.*?)"', html) if link[0] != "#"}
    assert links == {str(path.relative_to(page.parent)) for path in page.parent.glob("*/*")}
    assert (page.parent / "figures/scores.pdf").read_bytes().startswith(b"%PDF")


def test_names_stay_text_on_the_page(page):
    html = page.read_text()
    assert "<script" not in html and "<b>" not in html
    assert "&lt;script&gt;alert(1)" in html and "<h1>&lt;b&gt;a&amp;b_c</h1>" in html


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_tables_compile_and_fit_the_line(page, tmp_path):
    tables = "\\clearpage\n".join(path.read_text() for path in page.parent.glob("tables/*.tex"))
    assert tables.count("\\toprule") == 8
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{tables}\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert not re.search(r"Overfull \\hbox \(\d\d", done.stdout)


@pytest.mark.parametrize("problem", [ks, burgers])
@pytest.mark.parametrize("status", [None, "pending", "diverged", "pruned"])
def test_a_study_without_any_result_has_a_report(tmp_path, problem, status):
    study = MadeUpStudy(problem())
    if status:
        study.add({"n_t": 1}, status)
        study.add({"n_t": 2}, status)
    assert "There is no winner" in analysis.write_report(study.write(tmp_path)).read_text()


def test_studies_of_one_problem_are_ranked_together_and_share_trials(tmp_path):
    first, second = baseline_only(ks()), baseline_only(ks())
    first.add({"n_t": 1}, seed(3.0), "pending")
    second.add({"n_t": 1}, seed(3.0), seed(5.0))
    report = analysis.Report(first.write(tmp_path, "a"), second.write(tmp_path, "b"))
    assert report.results.height == 3
    assert report.tables["scores"].select("mean", "rollouts").rows() == [(1.0, 4), (4.0, 8)]
    assert analysis.winner(report.results).seed == 1


def test_different_problems_are_never_pooled(tmp_path):
    folders = [baseline_only(ks(seed=k)).write(tmp_path, f"s{k}") for k in range(2)]
    with pytest.raises(InputError, match="cannot be pooled"):
        analysis.Report(*folders)
    page = analysis.write_report(folders)
    assert page == tmp_path / "reports" / "s0+s1" / "index.html"
    assert re.findall("<h1>(.*?)<", page.read_text()) == ["s0", "s1"]
    assert pl.read_csv(page.parent / "tables" / "problem-2-scores.csv").height == 1


def test_rebuilding_removes_our_old_files_and_nobody_elses(tmp_path):
    out = tmp_path / "paper"
    analysis.write_report(baseline_only(ks()).write(tmp_path, "a"), out)
    (out / "tables" / "mine.tex").write_text("mine")
    analysis.write_report(baseline_only(burgers()).write(tmp_path, "b"), out)
    names = {path.name for path in out.glob("tables/*.tex")}
    assert names == {"mine.tex", "rmse-by-method.tex", "scores.tex", "settings.tex"}
    (out / "index.html").write_text("<p>My home page")
    with pytest.raises(InputError, match="not a report of ours"):
        analysis.write_report(tmp_path / "studies" / "b", out)
    assert (out / "index.html").read_text() == "<p>My home page"


def test_missing_and_damaged_tables_are_named(tmp_path):
    with pytest.raises(InputError, match=r"has no results\.parquet"):
        analysis.Report(tmp_path)
    folder = baseline_only(ks()).write(tmp_path)
    for name in ("scores", "results"):
        (folder / f"{name}.parquet").write_bytes(b"PAR1 cut short")
        with pytest.raises(InputError, match=rf"{name}\.parquet is not a whole Parquet file"):
            analysis.write_report(folder)


def test_a_notebook_keeps_its_matplotlib_settings(tmp_path):
    study = MadeUpStudy(ks())
    study.add({}, seed(3.0))
    code = """
import sys, matplotlib, matplotlib.pyplot as plt
matplotlib.use("svg")
matplotlib.rcParams.update({"font.size": 31, "text.usetex": True})
before = dict(matplotlib.rcParams)
from closure_study import analysis
figure = analysis.Report(sys.argv[1]).figures["training"]
assert isinstance(figure, plt.Figure) and figure._repr_png_().startswith(b"\\x89PNG")
assert dict(matplotlib.rcParams) == before and matplotlib.get_backend() == "svg"
assert not plt.get_fignums() and "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code, study.write(tmp_path)], check=True)
