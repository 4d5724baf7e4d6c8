"""Which code a figure is from: today's, or an earlier commit's that is run beside it."""

import hashlib
import io
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE_2 = "2ee088c"


def unpack(folder: Path, commit: str = RELEASE_2) -> Path:
    """Put that commit into `folder`. With it as the working directory, `python -m emgnet` runs it."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as content:
        content.extractall(folder, filter="data")
    return folder


def code_digest() -> str:
    """Of today's source and configs, so that stored results are not taken for those of other code."""
    files = sorted([*ROOT.glob("emgnet/**/*.py"), *ROOT.glob("configs/**/*.yaml")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
