"""A national table joined to its zones, beside pandas: ``python benchmarks/tables.py FOLDER``.

Both read 85,000 zones and a table of 50 columns, each in a fresh process. pandas is told the header and the keys.
"""

from __future__ import annotations

import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from measure import ROOT, print_head, print_row
from transfer import CRS, SOUTH, WEST, Cost

ZONES, COLUMNS = 85_000, 50
OURS = f"""
import runpy, sys
runpy.run_path({str(ROOT / "launch.py")!r})
from finescale.core.api import make_job
from finescale.core.execution.feedback import Feedback
from finescale.core.inputs.joined import read_joined
job = make_job("arealweighting", dict(input=sys.argv[1], table=sys.argv[2], field="count 0", output="map.tif"))
assert read_joined(job, job.input, Feedback()).table["count 0"].notna().all()
"""
PANDAS = """
import sys, geopandas, pandas
path = sys.argv[2]
table = pandas.read_csv(path) if path.endswith("csv") else pandas.read_excel(path, engine="calamine")
table["code"] = table.GEO_ID.str.split("US").str[1]
assert geopandas.read_file(sys.argv[1]).merge(table, on="code", how="left")["count 0"].notna().all()
"""


def main(folder: Path) -> None:
    random = np.random.default_rng(0)
    codes = [f"{number:011}" for number in random.choice(10**10, ZONES, replace=False)]
    y, x = np.array(np.divmod(np.arange(ZONES), 300)) * 1000 + [[SOUTH], [WEST]]
    fields = {"code": codes, "name": [f"Tract {code[-6:]}" for code in codes], "land": random.integers(0, 10**6, ZONES)}
    zones = geopandas.GeoDataFrame(fields, geometry=shapely.box(x, y, x + 1000, y + 1000), crs=CRS)
    zones.to_file(folder / "zones.gpkg")
    table = pd.DataFrame(random.integers(0, 9000, (ZONES, COLUMNS))).add_prefix("count ")
    table.insert(0, "GEO_ID", [f"1400000US{code}" for code in codes])
    table.to_csv(folder / "table.csv", index=False)
    table.to_excel(folder / "table.xlsx", index=False)
    print_head(["Table", "Seconds", "MB", "pandas, seconds", "MB"])
    for name in ("table.csv", "table.xlsx"):
        ours, peer = (Cost.of("-c", code, folder / "zones.gpkg", folder / name) for code in (OURS, PANDAS))
        print_row(name, round(ours.seconds, 1), round(ours.megabytes), round(peer.seconds, 1), round(peer.megabytes))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
