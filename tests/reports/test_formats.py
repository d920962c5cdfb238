import csv
import io
import json
import math
import pickle
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from metric_pictures import NAMES

import imrestore
from imrestore.metrics.boxes import Box
from imrestore.reports.formats import render_report, write_report
from imrestore.reports.record import Failure, Layout, Record, Report
from imrestore.reports.text import gate_message, number, printable

FAILURE = Failure("min-ssim", "SSIM is low", 0.5, 0.9, Box(8, 16, 16, 16))
COMPARED = Report(
    "metric",
    [
        Record(input="same.png", identical=True, metrics={"psnr": math.inf, "ssim": 1.0}),
        Record(
            input="worse.png",
            status="failed",
            metrics={"psnr": -3.5, "ssim": 0.5},
            layout=Layout(64, 48, 3, False, 1, 255),
            failures=[FAILURE],
            diff="diffs/worse.png",
        ),
        Record(input="broken.png", status="error", error="broken.png: damaged"),
        Record(input="other.png", status="skipped"),
    ],
)
RESTORED = Report(
    "denoise",
    [
        Record(
            input="in.png",
            output="out.png",
            solver="tv",
            parameters={"solver": {"name": "tv", "weight": np.float32(0.5)}},
            estimates={"sigma": np.float64(12.5)},
            iterations=7,
            stopped="converged",
            seconds=1.25,
            metrics={"psnr": 31.0},
            metrics_before={"psnr": 20.0},
            warnings=["alpha was lost"],
        )
    ],
)
ODDLY_NAMED = Report(
    "metric", [Record(input=name, status="error", error=f"{name}: damaged") for name in NAMES]
)


def parsed(report):
    return json.loads(render_report(report, ".json"), parse_constant=pytest.fail)


def rows(report, **dialect):
    return list(csv.DictReader(io.StringIO(render_report(report, ".csv")), **dialect))


def test_json_is_strict_and_has_one_shape():
    document = parsed(COMPARED)
    assert (document["schema"], document["command"], document["passed"]) == (1, "metric", False)
    assert document["summary"] == {"failed": 1, "error": 1, "passed": 1, "skipped": 1}
    assert document["results"][0]["metrics"] == {"psnr": None, "ssim": 1}
    assert len({tuple(result) for result in document["results"]}) == 1
    (result,) = parsed(RESTORED)["results"]
    assert result["parameters"] == {"solver": {"name": "tv", "weight": 0.5}}
    assert (result["metrics_before"], result["stopped"]) == ({"psnr": 20}, "converged")


def test_the_documented_schema_has_exactly_the_keys_of_the_json():
    compared = parsed(COMPARED)
    failed = compared["results"][1]
    objects = (
        compared,
        parsed(RESTORED),
        failed,
        failed["layout"],
        failed["failures"][0],
        parsed(RESTORED)["results"][0],
    )
    page = (Path(__file__).parents[2] / "docs/reports.md").read_text("utf-8")
    section = page.split("\n## JSON")[1].split("\n## ")[0]
    named = "".join(re.findall(r"^[-|] (`.*?`)(?:[:.]| \|)", section, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", named)) == {key for keys in objects for key in keys}


def test_records_can_be_sent_between_processes():
    assert pickle.loads(pickle.dumps(COMPARED)) == COMPARED


def test_csv():
    same, worse, broken, _ = rows(COMPARED)
    assert (same["identical"], same["psnr"]) == ("true", "")
    assert (worse["psnr"], worse["problems"]) == ("-3.5", "SSIM is low")
    assert broken["problems"] == "broken.png: damaged"
    (row,) = rows(RESTORED)
    assert (row["psnr_before"], row["psnr"], row["solver"]) == ("20.0", "31.0", "tv")
    assert json.loads(row["estimates"]) == {"sigma": 12.5}


def test_no_csv_cell_is_a_formula():
    found = rows(ODDLY_NAMED)
    assert [row["input"].removeprefix("'") for row in found] == [*map(printable, NAMES)]
    for delimiter in ",;":
        lines = csv.reader(io.StringIO(render_report(ODDLY_NAMED, ".csv")), delimiter=delimiter)
        assert not any(line[0].strip().startswith(tuple("=+-@")) for line in lines)
    assert not any(row["problems"].strip().startswith(tuple("=+-@")) for row in found)


def test_junit():
    suite = ElementTree.fromstring(render_report(COMPARED, ".xml"))[0]
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == list("4111")
    assert [case[0].tag for case in suite] == ["system-out", "failure", "error", "skipped"]
    assert suite[1][0].attrib == {"message": "SSIM is low", "type": "min-ssim"}
    assert "[[ATTACHMENT|diffs/worse.png]]" in suite[1].findtext("system-out")
    suite = ElementTree.fromstring(render_report(ODDLY_NAMED, ".xml"))[0]
    assert [case.get("name") for case in suite] == [*map(printable, NAMES)]


def test_markdown_puts_failures_first_and_shows_the_gain():
    text = render_report(COMPARED, ".md")
    assert text.startswith("## imrestore metric: 1 failed, 1 error, 1 passed, 1 skipped\n")
    assert text.index("worse.png") < text.index("broken.png") < text.index("same.png")
    assert "20.00 → 31.00" in render_report(RESTORED, ".md")


def test_names_stay_text_in_markdown():
    markdown = pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"])
    page = markdown.render(render_report(ODDLY_NAMED, ".md"))
    tree = ElementTree.fromstring(f"<page>{page}</page>")
    assert not {element.tag for element in tree.iterfind(".//td/*")} - {"code", "strong"}
    cells = [["".join(cell.itertext()) for cell in row] for row in tree.iterfind(".//tbody/tr")]
    assert cells == [["error", name, f"{name}: damaged"] for name in map(printable, NAMES)]


def test_a_long_markdown_report_fits_a_job_summary():
    records = [Record(input=f"{n}.png", status="failed", failures=[FAILURE]) for n in range(1200)]
    text = render_report(Report("metric", records), ".md")
    assert text.count(".png") == 1000
    assert "200 more" in text


@pytest.mark.parametrize("suffix", [".json", ".CSV", ".xml", ".md", ".html"])
def test_any_name_can_be_written(tmp_path, suffix):
    path = tmp_path / "reports" / f"report{suffix}"
    write_report(path, ODDLY_NAMED)
    assert r"\udce9.png" in path.read_text("utf-8")


def test_rounding_hides_neither_a_difference_nor_a_failure():
    assert number("ssim", 0.9999983) == "0.9999983"
    assert number("csim", 0.00031) == "0.00031"
    assert gate_message("min-psnr", 39.999, 40, None) == "PSNR 39.999 dB is 0.001 below min-psnr 40"


@pytest.mark.parametrize("suffix", [".json", ".xml", ".md", ".html"])
def test_findings_are_reported(suffix):
    report = Report("auto", [Record(input="a.png", findings=["It has dust on it."])])
    assert "It has dust on it." in render_report(report, suffix)


def test_long_names_and_many_failures_fit_a_job_summary_too():
    failures = [FAILURE._replace(message="<" * 50, page=page) for page in range(1, 100)]
    records = [Record(input="図" * 80, status="failed", failures=failures)] * 300
    text = render_report(Report("metric", records), ".md")
    assert 900_000 < len(text.encode()) < 2**20
    assert "more are listed" in text


def test_changed_unchanged_and_skipped_files_are_told_apart():
    records = [
        Record(input="a.png", changed=True, findings=["Noise.", "Dust."]),
        Record(input="b.png", changed=False),
        Record(input="c.png", status="skipped"),
    ]
    report = Report("auto", records)
    document = json.loads(render_report(report, ".json"))
    assert (document["changed"], document["unchanged"], document["summary"]["skipped"]) == (1, 1, 1)
    assert document["version"] == imrestore.__version__
    assert ",true,Noise. | Dust." in render_report(report, ".csv")
    for suffix in (".md", ".html"):
        assert "1 changed, 1 unchanged, 1 skipped" in render_report(report, suffix)
    for suffix in (".json", ".csv", ".xml", ".md", ".html"):
        assert "c.png" in render_report(report, suffix)
