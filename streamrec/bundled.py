"""The presets and scenarios that ship with streamrec."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A checkout holds the one copy beside the package; the wheel carries it inside.
_ROOT = _PACKAGE.parent if (_PACKAGE.parent / "configs" / "scalp.toml").is_file() else _PACKAGE / "_bundled"


def presets() -> dict[str, Path]:
    """The preset files by name."""
    return _by_name(_ROOT / "configs")


def scenarios() -> dict[str, Path]:
    """The scenario files by name."""
    return _by_name(_ROOT / "simulators" / "scenarios")


def _by_name(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
