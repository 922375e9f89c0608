"""The checkout's folders."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
EXAMPLES = ROOT / "examples"
REFERENCE = ROOT / "tests" / "reference"
STORES = ROOT / "tests" / "stores"
