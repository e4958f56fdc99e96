"""Coverage-guided fuzz targets. Run them from the tests folder with `python -m fuzz`."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tools"))  # as pyproject.toml does for pytest
