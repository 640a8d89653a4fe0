"""Write docs/design.png, the picture in the README."""

from pathlib import Path

import stratopt as so

folder = Path(__file__).parent
frame = so.read_frame(folder / "farms.csv")
design = so.stratify(frame, "area", strata=5, n=200)
so.plot_design(design, frame).figure.savefig(folder / "design.png", dpi=130)
