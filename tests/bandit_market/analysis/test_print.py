"""A figure can go into a paper as it is, whatever matplotlib's settings."""

import io
import subprocess
import sys
from dataclasses import replace

import matplotlib
import pytest

import bandit_market as bm
from market_server.results.measure import Measure


def test_its_own_pdf_has_truetype_fonts_and_the_width_asked_for(result):
    with matplotlib.rc_context({"pdf.fonttype": 3, "savefig.bbox": "tight", "text.usetex": True}):
        figure = bm.figure({r"$\x_$ 50% & #1": result}, "regret", width="Page", title="$^$")
        figure.savefig(file := io.BytesIO(), format="pdf")
    pdf = file.getvalue()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert b"/MediaBox [ 0 0 486 " in pdf


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")  # of any earlier test
@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (["a rather long label that goes on " * 3, "W" * 60], {"measure": "regret"}),
        ([f"policy {number}" for number in range(12)], {"measure": "regret", "width": "page"}),
        (["ours", "theirs"], {"width": "column"}),
    ],
)
def test_nothing_is_clipped_or_covered_at_larger_type(result, labels, options):
    with matplotlib.rc_context({"font.size": 15}):
        figure = bm.figure(dict.fromkeys(labels, result), **options)
    figure.draw_without_rendering()
    assert figure.legends[0].texts[0].get_fontsize() == 15
    parts = [part.get_tightbbox() for part in (*figure.legends, *figure.texts, *figure.axes)]
    for box in parts:
        assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)
        assert box.count_overlaps(parts) == 1
    assert figure.axes[0].bbox.height > figure.dpi


def test_a_logarithmic_axis_still_shows_negative_regret(result):
    [panel] = bm.figure(result, "clipped_regret", log="xy").axes
    assert (panel.get_xscale(), panel.get_yscale()) == ("log", "log")
    values = result.measures["regret"]
    turned = Measure.of(-values.trial_curves.astype(float), 6, scope="agent", title="regret")
    [panel] = bm.figure(replace(result, measures={"regret": turned}), "regret", log="y").axes
    assert panel.get_ylim()[0] < min(panel.lines[0].get_ydata()) < 0


def test_objects_are_saved_here_under_names_that_differ(result, swept, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    written = bm.plot(result, measure="regret", format="SVG")
    written += bm.plot(swept, against="gap", format="svg")
    written += bm.plot({"ours": result}, "~/mine.svg", agent="a")
    assert [path.resolve().relative_to(tmp_path).as_posix() for path in written] == [
        "figures/average-regret.svg",
        "figures/average-regret-against-gap.svg",
        "mine.svg",
    ]


PROGRAM = """
import pathlib, sys
import bandit_market as bm
from IPython.core.formatters import DisplayFormatter

result = bm.run(bm.generate("spc", 2), rounds=5, trials=2, in_process=True, out="run")
for name in "regret.png", "summary.json":
    pathlib.Path("run", name).unlink()
bm.resume("run", in_process=True)
assert pathlib.Path("run/regret.png").exists()
print(*DisplayFormatter().format(bm.figure("run", "regret"))[0], "matplotlib.pyplot" in sys.modules)
"""


def test_a_missing_latex_or_backend_stops_nothing_and_a_notebook_needs_no_pyplot(tmp_path):
    pytest.importorskip("IPython")
    (tmp_path / "matplotlibrc").write_text("text.usetex: True")
    settings = {"MPLBACKEND": "nonesuch", "PATH": "", "MPLCONFIGDIR": matplotlib.get_cachedir()}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=settings, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("text/plain image/png False\n", "")
