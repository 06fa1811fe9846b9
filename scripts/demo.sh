#!/usr/bin/env bash
# Disaggregate the example through qgis_process, and score the map against the truth.
set -euo pipefail
cd "$(dirname "$0")/.."
demo=$PWD/demo
mkdir -p "$demo"
: >"$demo/log.txt"

run() {
  scripts/qgis.sh process run "finescale:$1" "${@:2}" >"$demo/last.txt" 2>>"$demo/log.txt" ||
    { tail -n 5 "$demo/log.txt" >&2; exit 1; }
  cat "$demo/last.txt" >>"$demo/log.txt"
}
score() {
  run validate --INPUT_RASTER="$demo/$2" --TRUTH_RASTER="$demo/example/population.tif"
  LC_ALL=C awk -v name="$1" '$1 == "MAE:" { mae = $2 } $1 == "R2:" { r2 = $2 }
    END { printf "  %-18s mean error %.2f people per cell, R2 %.2f\n", name, mae, r2 }' "$demo/last.txt"
}
trap 'rm -f "$demo/last.txt"' EXIT

echo "Creating the example region"
run exampledata --OUTPUT_FOLDER="$demo/example"
zones=(--INPUT="$demo/example/zones.gpkg" --FIELD=population --TEMPLATE="$demo/example/buildings.tif")
echo "Comparing the methods on its districts, and making the map"
run auto "${zones[@]}" --OUTPUT="$demo/population.tif" --OUTPUT_REPORT="$demo/report.html" \
  --COVARIATES="$demo/example/"{buildings,night_lights,elevation}.tif
run arealweighting "${zones[@]}" --OUTPUT="$demo/spread-evenly.tif"
echo "Against the true population:"
score "spread evenly" spread-evenly.tif
score "Finescale" population.tif
echo "Map:    $demo/population.tif"
echo "Report: $demo/report.html"
