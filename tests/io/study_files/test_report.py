import base64
import csv
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import plflab
from plflab.io.report.figures import _curves
from plflab.io.report.outputs import as_csv, guarded
from plflab.methods import METHODS

SECTIONS = ["Risk ranking", "Network map", "Distributions", "Failed samples", "Inputs", "Repeating the run"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.texts, self.links, self._tag = {}, [], None
        self.feed(path.read_text("utf-8"))
        self.drawn = [
            "|".join(ElementTree.fromstring(base64.b64decode(link.partition(",")[2])).itertext())
            for link in self.links
            if not link.startswith("#")
        ]

    def handle_starttag(self, tag, attributes):
        self._tag = tag
        self.texts.setdefault(tag, [])
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts[self._tag].append(data)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_a_whole_report(desk, method):
    options = {"clustered-cumulant": "samples = 512\nclusters = 4", "cross-entropy": "samples = 4000"}
    text = f'[loads]\ncv = 0.1\n[limits]\nmin_vm_pu = 0.95\n[method]\nname = "{method}"\n'
    text += options.get(method, "")
    figures = plt.get_fignums()
    assert desk.run(desk.write(text))[0] == 0
    page, risk = Page(desk.out / "report.html"), pd.read_csv(desk.out / "risk.csv")
    assert page.texts["h2"] == SECTIONS
    assert all(link.startswith(("#", "data:image/svg+xml;base64,")) for link in page.links)
    assert (len(page.drawn), "bus 9" in page.drawn[1], plt.get_fignums()) == (2, True, figures)
    first = page.texts["td"].index("bus 9")
    assert page.texts["td"][first + 2 : first + 4] == ["under-voltage", f"{100 * risk.probability[0]:.3g} %"]
    assert page.texts["pre"] == [desk.write(text).read_text(), "plflab run mine.toml --out results"]
    assert ("approximates" in "".join(page.texts["p"])) == (method not in ("monte-carlo", "cross-entropy"))


def test_names_stay_text_and_failed_samples_are_shown(desk):
    names = [
        "<script>alert(1)</script>",
        "=1+1 bus",
        "007",
        "1-2",
        "母线 $a$",
        "a\x01b",
        "@bus",
        "x;=2",
        '"><i>',
    ]
    net = plflab.load_network("case9")
    net.bus["name"] = names
    pp.to_json(net, str(desk.folder / "net.json"))
    path = desk.write(
        '[[input]]\nname = "1-2"\nsets = "load.p_mw"\nrow = 0\n'
        'distribution = { kind = "norm", loc = 300, scale = 110 }\n'
        '[[input]]\nname = "<u>"\nsets = "sgen.p_mw"\nbus = "007"\nlaw = 1\n[method]\nsamples = 400\n'
        '[output]\nvariables = "res_bus.va_degree"',
        head='version = 1\ntitle = "</title><b>"\ndescription = "<s>"\nnetwork = "net.json"\n',
    )
    status, printed = desk.run(path)
    assert (status, "\x01" in printed, "plflab: warning:" in printed) == (0, False, True)

    page = Page(desk.out / "report.html")
    assert not page.texts.keys() & {"script", "b", "i", "u", "s"}
    assert page.texts["h1"] == page.texts["title"] == ["</title><b>"]
    assert {"bus 母线 $a$", "line <script>alert(1)</script>–1-2"} <= set(page.texts["td"])
    assert {names[0], "007", "母线 $a$"} <= set(page.drawn[0].split("|"))
    assert str(desk.folder) not in (desk.out / "report.html").read_text("utf-8")

    written = set(pd.read_csv(desk.out / "risk.csv")["name"])
    assert {"'=1+1 bus", "'@bus", "bus 007", "bus 1-2", "bus x;'=2", "bus 母线 $a$"} <= written
    failed, study = pd.read_csv(desk.out / "failed.csv", index_col=0), plflab.load_study(path).study
    assert failed.columns.tolist() == ["'1-2", "'<u>"]
    assert len(failed) == (~study.solve(study.sample(400, seed=0)).converged).sum() > 10
    assert not study.solve(failed.to_numpy()).converged.any()
    assert any(line.startswith(f"{len(failed)} of 400 samples") for line in page.texts["p"])


@pytest.mark.parametrize(
    "options",
    [
        {"stream": True},
        {"method": "cross-entropy", "variable": "res_bus.vm_pu", "below": 0.93, "samples": 8000},
    ],
)
def test_a_drawn_density_has_the_mean_of_the_result(options):
    net = plflab.load_network("case9")
    result = plflab.Study(net, plflab.uncertain_loads(net, 0.1)).run(seed=1, **options)
    x, y = _curves(result, "res_bus.vm_pu", [8], Figure().subplots()).lines[0].get_data()
    assert x @ y / y.sum() == pytest.approx(
        result.mean("res_bus.vm_pu")[8], abs=0.05 * result.std("res_bus.vm_pu")[8]
    )


def test_a_report_from_python_and_from_a_saved_result(tmp_path):
    net = plflab.load_network("case14")  # it has no ratings
    result = plflab.Study(net, plflab.uncertain_loads(net)).run(samples=200)
    result.save(tmp_path / "result.zip", [])
    plflab.write_report(
        plflab.load_result(tmp_path / "result.zip"), tmp_path / "a.html", limits={"max_vm_pu": 1.2}
    )
    page = Page(tmp_path / "a.html")
    assert {str(result.settings["seed"]), "{'max_vm_pu': 1.2}"} <= set(page.texts["td"])
    assert "No violation was found." in page.texts["p"]
    assert any(line.startswith("Not judged (no rating)") for line in page.texts["p"])

    before = (tmp_path / "a.html").read_bytes()
    with pytest.raises(plflab.PlflabError, match=r"did you mean 'res_bus\.vm_pu'"):
        plflab.write_report(result, tmp_path / "a.html", variables="res_bus.vm")
    with pytest.raises(plflab.PlflabError, match="variables has 5; give names"):
        plflab.write_report(result, tmp_path / "a.html", variables=5)
    with pytest.raises(plflab.PlflabError, match="path is None"):
        plflab.write_report(result, None, variables=None)
    assert (tmp_path / "a.html").read_bytes() == before


@pytest.mark.parametrize(
    "text", ["007", "1-2", "1e5", ".5", " =1", "\t=1", "\r1", "+49", "TRUE", "MARCH1", "Sep 2", "#N/A"]
)
def test_what_a_spreadsheet_would_convert_is_guarded(text):
    assert guarded(text).startswith("'")


def test_numbers_and_ordinary_names_are_left_alone():
    table = pd.DataFrame(
        {"name": ["line 1–2", "Marchwood", ""], "row": [3, "x", -1], "mean": [-1.5, 2, None]}
    )
    assert as_csv(table).decode() == "\ufeffname,row,mean\r\nline 1–2,3,-1.5\r\nMarchwood,x,2.0\r\n,-1,\r\n"


@given(st.text("=+-@;,\"' \t\r\na1", min_size=1, max_size=8), st.sampled_from(",;\t"))
@example('a;"=1', ";")
def test_no_cell_starts_a_formula_whatever_the_separator(name, separator):
    text = as_csv(pd.DataFrame({"n": [1], name: [name]})).decode("utf-8-sig")
    cells = [cell for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if re.match(r"[=+\-@]", cell)]
    if separator == ",":
        assert cells[-1].replace("'", "") == name.replace("'", "")
