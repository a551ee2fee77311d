"""Draw the manual's pictures again: ``python -m validation.pictures``.

Those of the case study and of the thesis come from ``output/``, so run `make validate` first.
"""

import re
import runpy
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from anisotropy_toolbox._demo import mast_figure

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "pictures"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for page in sorted(ROOT.glob("docs/tutorials/*.md")):
            blocks = re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
            exec("".join(blocks), {"__name__": "__main__"})
        runpy.run_path(str(ROOT / "examples" / "choose_a.py"))
        mast_figure().savefig("gusts.png", dpi=100)
        for picture in [*Path().glob("*.png"), *ROOT.glob("output/*.png")]:
            shutil.copy(picture, PICTURES)
