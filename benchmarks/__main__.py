"""Run benchmarks one after another, each in a process of its own, and print their tables as Markdown."""

import argparse
import ast
import re
import subprocess
import sys
from pathlib import Path

from benchmarks.measuring import hardware
from streamrec.errors import suggest

FOLDER = Path(__file__).parent

# Those that need no broker, and take a minute or two at most.
DEFAULT = (
    "rqa",
    "rqa_toolbox",
    "microelectrode",
    "entropy",
    "surrogates",
    "coupling",
    "structure",
    "detector_speed",
    "startup",
)

# Programs that a benchmark starts.
PARTS = ("faulty_patients", "faulty_sender")


def available() -> dict[str, str]:
    """The first line of the docstring of each module here that has a ``main``."""
    found = {}
    for path in sorted(FOLDER.glob("[!_]*.py")):
        module = ast.parse(path.read_text(encoding="utf-8"))
        has_main = any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in module.body)
        if has_main and path.stem not in PARTS:
            found[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return found


def missing_package(name: str) -> str | None:
    """A package that this benchmark imports and that is not installed."""
    # Not in this process, whose peak memory the benchmarks would inherit.
    command = [sys.executable, "-c", f"import benchmarks.{name}"]
    said = subprocess.run(command, cwd=FOLDER.parent, capture_output=True, text=True).stderr
    found = re.search(r"^ModuleNotFoundError: No module named '(\w+)", said, re.MULTILINE)
    return found[1] if found else None


def main() -> None:
    known = available()
    default = [name for name in DEFAULT if name in known]
    listing = [f"{'*' if name in default else ' '} {name:<15} {summary}" for name, summary in known.items()]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join([*listing, "", "For one benchmark's options: python -m benchmarks.NAME --help"]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="without any, those marked * below")
    names = parser.parse_args().names or default
    for name in names:
        if name not in known:
            parser.error(f"there is no benchmark called {name!r}. {suggest(name, known)}")

    print(f"Hardware: {hardware()}\n", flush=True)
    failed = []
    for name in names:
        if package := missing_package(name):
            print(f'{name} is left out: it needs {package}. Install it with: pip install ".[test]"\n')
        elif subprocess.call([sys.executable, "-m", f"benchmarks.{name}"], cwd=FOLDER.parent):
            failed.append(name)
        sys.stdout.flush()
    if failed:
        sys.exit(f"Did not finish, or gave wrong results: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
