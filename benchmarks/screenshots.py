"""Count the false alarms and misses of ``visible-changes``, beside pixelmatch and odiff.

    npm install --prefix DIR pixelmatch pngjs odiff-bin
    python -m benchmarks.screenshots --npm DIR [--seed N] [--kind KIND] [FOLDER]

FOLDER holds same/ and different/, each with ref/ and new/. If it does not exist, or is not given,
pairs are rendered: pages and forms in Chromium, or plots and documents by PDFium, poppler and
matplotlib. The gate's constants were chosen on seed 0. Each peer runs at its default threshold and
ignores anti-aliasing, and a pair fails if any pixel is left.
"""

import argparse
import json
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import screenshot_pages
from benchmarks.processes import IMRESTORE

LABELS = {"same": "false alarms", "different": "misses"}

# Both print the names of the pairs that differ.
PIXELMATCH = """
import fs from "fs";
import pixelmatch from "pixelmatch";
import { PNG } from "pngjs";
const folder = process.argv[1];
for (const name of fs.readdirSync(`${folder}/new`)) {
  const read = (side) => PNG.sync.read(fs.readFileSync(`${folder}/${side}/${name}`));
  const a = read("ref"), b = read("new");
  const resized = a.width !== b.width || a.height !== b.height;
  if (resized || pixelmatch(a.data, b.data, null, a.width, a.height)) console.log(name);
}
"""
ODIFF = """
import fs from "fs";
import os from "os";
import { ODiffServer } from "odiff-bin";
const [reference, test] = process.argv.slice(1), server = new ODiffServer();
for (const name of fs.readdirSync(test)) {
  const paths = [`${reference}/${name}`, `${test}/${name}`];
  const found = await server.compare(...paths, `${os.tmpdir()}/odiff.png`, { antialiasing: true });
  if (!found.match) console.log(name);
}
server.stop();
process.exit();  // Its start-up timer would keep node waiting.
"""


def node(script: str, npm: Path, *arguments: Path) -> list[str]:
    """Return the command that runs a script with the packages that are installed in `npm`."""
    shell = ["sh", "-c", 'cd "$0" && exec "$@"', str(npm.absolute())]
    return [*shell, "node", "--input-type=module", "-e", script, *map(str, arguments)]


def failed_by_metric(gate: str, folder: Path) -> set[str]:
    words = ["metric", str(folder / "ref"), str(folder / "new"), "--json", *gate.split()]
    done = subprocess.run([*IMRESTORE, *words], capture_output=True, text=True)
    if done.returncode > 1:
        raise SystemExit(done.stderr)
    results = json.loads(done.stdout)["results"]
    return {Path(result["input"]).name for result in results if result["status"] == "failed"}


def printed(command: list[str]) -> set[str]:
    return set(subprocess.check_output(command, text=True).splitlines())


def tabulate(folder: Path, npm: Path | None) -> None:
    tools: dict[str, Callable[[Path], set[str]]] = {
        f"`{gate}`": partial(failed_by_metric, gate)
        for gate in ("--max-visible-changes 0", "--min-local-ssim 0.9")
    }
    if npm:
        tools["pixelmatch"] = lambda pairs: printed(node(PIXELMATCH, npm, pairs))
        tools["odiff"] = lambda pairs: printed(node(ODIFF, npm, pairs / "ref", pairs / "new"))
    names = {label: {path.name for path in (folder / label / "new").iterdir()} for label in LABELS}
    headings = [f"{LABELS[label]} in {len(names[label])}" for label in LABELS]
    print(f"| gate | {' | '.join(headings)} |\n| --- | ---: | ---: |")
    notes = []
    for tool, failed in tools.items():
        wrong = failed(folder / "same"), names["different"] - failed(folder / "different")
        print(f"| {tool} | {len(wrong[0])} | {len(wrong[1])} |", flush=True)
        for mistake, found in zip(LABELS.values(), wrong, strict=True):
            kinds = Counter(name.removesuffix(".png").partition("_")[0] for name in sorted(found))
            listed = ", ".join(f"{kind} ({count})" for kind, count in kinds.most_common())
            notes.append(f"{tool}, {mistake}: {listed or 'none'}")
    print("", *notes, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument(
        "--npm", type=Path, help="where the peers are installed; else they are left out"
    )
    parser.add_argument("--seed", type=int, default=1, help="chooses the fonts, sizes and digits")
    parser.add_argument("--kind", choices=["pages", "forms", "documents"], default="pages")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.folder or Path(scratch, "pairs")).absolute()
        if not folder.exists() and arguments.kind == "documents":
            from benchmarks import screenshot_documents

            screenshot_documents.write_pairs(folder, arguments.seed)
        elif not folder.exists():
            screenshot_pages.write_pairs(folder, arguments.seed, arguments.kind == "forms")
        tabulate(folder, arguments.npm)


if __name__ == "__main__":
    main()
