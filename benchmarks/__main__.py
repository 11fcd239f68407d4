"""Run the benchmarks, each peer beside us, and print the tables that the docs show."""

import argparse
import importlib
import re
import warnings
from pathlib import Path

import napari_tv as tv

from .measure import machine

SUITES = (
    "denoise",
    "restoration",
    "deconvolution",
    "optics",
    "flaws",
    "chunked",
    "movies",
    "labeling",
    "stereo",
    "flows",
    "fronts_speed",
    "objects",
    "clicks",
    "examples",
    "tracking",
    "slides",
    "noise",
    "folders",
    "papers",
    "first_result",
)
PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", help=f"suites from {SUITES}, or suite.table; default all")
parser.add_argument("--data", type=Path, help="folder of real images; see docs/benchmarks.md")
parser.add_argument("--write", action="store_true", help="put the tables into docs/benchmarks.md")
arguments = parser.parse_args()


def publish(name, text):
    print(f"\n{name}\n\n{text}", flush=True)
    if arguments.write:
        pattern = f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        text = re.sub(r" \(target [^)]*\)", "", text)  # targets are for us, not for the reader
        page = PAGE.read_text(encoding="utf-8")
        page = re.sub(pattern, lambda _: f"{text}\n", page, count=1, flags=re.S)
        PAGE.write_text(page, encoding="utf-8")


warnings.simplefilter("ignore", tv.InspectionWarning)
publish("machine", machine())
for name in arguments.names or SUITES:
    suite, _, only = name.partition(".")
    for table in importlib.import_module(f"benchmarks.{suite}").TABLES:
        if only not in ("", table.__name__):
            continue
        if table.__code__.co_argcount and arguments.data is None:
            print(f"\n{suite}.{table.__name__} is skipped: it needs --data")
            continue
        header, *rows = table(*[arguments.data][: table.__code__.co_argcount])
        lines = [header, ["---"] * len(header), *rows]
        publish(
            f"{suite}.{table.__name__}",
            "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines),
        )
