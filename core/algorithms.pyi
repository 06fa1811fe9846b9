# Made from the jobs by `python scripts/python_stub.py`.
# ruff: noqa: E501
# fmt: off
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from geopandas import GeoDataFrame
from pandas import DataFrame
from pyproj import CRS

from .api import FilePath, Result, Source
from .execution.feedback import Listener

def disaggregate(
    zones: Source | GeoDataFrame | Sequence[Source],
    field: str | Sequence[str] = (),
    method: Literal['auto', 'arealweighting', 'pycnophylactic', 'dissever', 'laplacelm', 'atprk', 'bayesianregression', 'cnn', 'applymodel'] | str = 'auto',
    *,
    table: Source | DataFrame | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    covariates: Source | GeoDataFrame | Sequence[Source | GeoDataFrame] = (),
    categorical: Source | Sequence[Source] = (),
    open_data: Literal['builtup', 'landcover', 'terrain'] | int | Sequence[Literal['builtup', 'landcover', 'terrain'] | int] = (),
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    open_data_year: int | None = None,
    class_layer: Source | GeoDataFrame | None = None,
    class_field: str | None = None,
    step_covariates: Source | Sequence[Source] = (),
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    reach: float | None = None,
    by_contrasts: bool = True,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    variance_field: str | Sequence[str] = (),
    variance_raster: Source | None = None,
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = True,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    output_model: FilePath | None = None,
    listener: Listener | None = None,
    **parameters: Any,
) -> Result:
    """Make a fine map from polygons and their `field`, from a coarse raster, or from one raster for each date.

    >>> result = disaggregate("zones.gpkg", "population", covariates=["buildings.tif"])  # doctest: +SKIP
    >>> result.map, result.audit, result.summary  # doctest: +SKIP

    Parameters
    ----------
    zones
        Polygons with known values, a coarse raster whose cells are the zones, or a list of such rasters.
    field
        Value field: The zones' values. Several fields give one band each.
    method
        The algorithm's name.
    table
        Table of values: A spreadsheet or CSV file with a row for each zone, if the zones do not hold the
        values themselves. Its columns can then be chosen like their fields.
    quantity
        The values are: A count adds up (people, cases); a mean averages (temperature, a rate). Automatic
        takes polygons as counts and rasters as means.
    covariates
        Covariates: Layers that tell where the quantity is, in any CRS. Every band of a raster is one
        covariate. Points, lines and polygons give their count, length or area, and the distance to the
        nearest. Do not use a layer that was made from the zones' own values.
    categorical
        Class rasters: Rasters of class codes, such as land cover. Those finer than the grid become class
        shares.
    open_data
        Open data to download: Free layers that cover the world, fetched for the zones and kept for later
        runs. Built-up and land cover tell where people are; terrain suits climate and soil.
    zone_key
        Key of the zones: The field with the codes or names that the table uses. Empty: found.
    table_key
        Key of the table: The column with the zones' codes or names. Empty: found.
    decimal_mark
        Decimal mark: Of the zones' values, where they are text. It is needed only if they leave doubt, as
        1.234 does.
    open_data_year
        Year of the built-up layers: They come every five years, and the nearest is taken. Default: 2020, or
        a fitted model's own. At least 1975 and at most 2030.
    class_layer
        Covariate with classes: Polygons, lines or points of several kinds, such as land use. Each class
        gets its own effect.
    class_field
        Field of its classes: Such as the one that tells lakes from fields.
    step_covariates
        Covariates for each step: Rasters with one band for each band or field of the zones, such as that
        day's vegetation index. Bands are matched by their overlap in time where both have dates, else by
        position.
    weights
        Weights: What can hold the quantity: a raster of amounts per cell, such as population at risk, or
        the count, length or area of points, lines or polygons, such as footprints. Zero or nodata holds
        none. Without it, cells count by their true area.
    weight_field
        Weight field: A number on each feature of the weights, such as its people or floors.
    weight_kind
        The weight field is: An amount is shared among the feature's parts by their size. A factor
        multiplies the size.
    selected_only
        Only the selected features of covariates and weights: In QGIS, a vector layer with a selection gives
        only that. Layers without one give all their features.
    cell_size
        Cell size: In the units of the grid's CRS. If that is in degrees, a size such as 100 is taken as
        metres and a metric CRS is chosen. Default: that of the finest covariate, else of the weights, else
        one that suits the zones and the other layers. At least 0.
    targets
        Targets: Polygons that receive values, such as postcodes or hexagons.
    hexagon_size
        Hexagons instead of targets (m): Make hexagons with this many metres between opposite sides,
        whatever the zones' CRS. At least 0.
    h3_resolution
        H3 cells instead of targets (resolution): Make the cells of the H3 index, which is in their column
        h3. They are about 2.4 km across at resolution 7, 900 m at 8 and 350 m at 9. At least 0 and at most
        15.
    learn_from_targets
        Learn from the targets' sizes: Wards and tracts are drawn around people, so a small one is dense.
        Counts follow that as far as the zones bear it out. Regular targets change nothing.
    finer
        Finer values: Known values for a part of the area: polygons, or for means also points, such as
        stations or one district's blocks. The report measures the map's error on them, the limits are
        scaled to them, and the final map then uses them.
    finer_field
        Field of the finer values: One for each field or band of the zones, in the map's units.
    template
        Template grid: The map gets exactly this raster's cells, extent and CRS.
    crs
        CRS of the grid: Default: that of the finest covariate, the weights or the zones.
    mask
        Mask: Only cells inside these polygons, or where this raster is neither zero nor nodata, hold the
        quantity.
    exclude
        Places to leave empty: Polygons that hold nothing, such as lakes and parks; or a raster, whose cells
        other than zero and nodata do.
    reach
        Reach of the covariates (m): How far the covariates act: people live near roads, not on them. Empty:
        learned from the zones. 0: only in their own cell. At least 0.
    by_contrasts
        Learn from contrasts between neighbours: Keep the covariates' pattern only as far as it explains how
        neighbouring zones differ, and spread the rest smoothly. Off, with a reach of 0, gives each method
        as it was published.
    cell_rule
        Cells on a border: Exact fractions share a cell among its zones. Cell centre gives it to one, as
        Zonal Statistics does.
    part_fields
        Parts of the value: Counts that add up to the one value field, such as age groups or parties. The
        map's bands are the total, then the parts, which add up to it in every cell.
    variance_field
        Error variance field: The error variance of each zone's value; one per value field.
    variance_raster
        Error variance raster: The error variance of each cell of the coarse raster.
    sensor_blur
        Blur of the sensor (m): The standard deviation of a Gaussian by which the coarse raster's sensor
        sees beyond its cell. The map, blurred so, gives back the raster. Set it only if you know it: a
        wrong guess makes the map worse. At least 0.
    lower
        Lower bound: No cell goes below this mean, or this count per unit of weight (per km² without
        weights). Default: zero, unless the file or its values show that the quantity can be negative.
    upper
        Upper bound: No cell goes above this mean, or this count per unit of weight (per km² without
        weights). Default: 100 for percentages and 1 for shares, where the file or its values show that they
        are such.
    preserve
        Give back each zone's value exactly: Turn this off to see the model's own prediction.
    whole_numbers
        Whole numbers: Counts as integers that add up to each zone's rounded value.
    level
        Level of the limits: The probability between the lower and the upper limit. At least 0.5 and at most
        0.999.
    seed
        Random seed: The same seed gives the same map. At least 0 and at most 2147483647.
    workers
        Worker processes: 0 uses every core that the memory allows. At least 0.
    memory_mb
        Memory (MB): The budget for all processes together. 0 is half of the machine's. At least 0.
    tile_size
        Tile size: Cells on a side of the windows that are worked on. The map is the same. At least 16 and
        at most 4096.
    scheduler
        Dask scheduler: The address of a Dask scheduler. Its workers must see the inputs and the work folder
        at the same paths.
    work_folder
        Work folder: Keeps finished steps, so that a run that was stopped resumes when it is started again.
    output
        Map: The count per cell, or the mean. A GeoTIFF, or with the ending .nc a NetCDF file with the time
        axis.
    output_rate
        Rate: The count per unit of weight, or per km² without weights.
    output_uncertainty
        Uncertainty: Standard deviation, lower limit and upper limit, in the units of the map.
    output_targets
        Targets with values: The targets with their values, covered share and, where the method has them,
        limits.
    output_series
        Series of the targets: A long table with a row for each target and step: its date, value, covered
        share and limits.
    output_zones
        Audit of the zones: Each zone's given, modelled, placed and unplaced value, with a note on anything
        unusual.
    output_summary
        Summary: Settings, warnings, diagnostics and parameters as JSON.
    output_report
        Report: One HTML page with the verdict, maps and plots.
    output_model
        Fitted model: The model, to apply to another year, area or resolution.
    listener
        Called with each progress, info and warning event.
    parameters
        The method's own: see its function, such as `finescale.dissever`.
    """

def auto(
    zones: Source | GeoDataFrame | Sequence[Source],
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    covariates: Source | GeoDataFrame | Sequence[Source | GeoDataFrame] = (),
    categorical: Source | Sequence[Source] = (),
    open_data: Literal['builtup', 'landcover', 'terrain'] | int | Sequence[Literal['builtup', 'landcover', 'terrain'] | int] = (),
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    open_data_year: int | None = None,
    class_layer: Source | GeoDataFrame | None = None,
    class_field: str | None = None,
    step_covariates: Source | Sequence[Source] = (),
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    reach: float | None = None,
    by_contrasts: bool = True,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    variance_field: str | Sequence[str] = (),
    variance_raster: Source | None = None,
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = True,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    output_model: FilePath | None = None,
    methods: Literal['arealweighting', 'pycnophylactic', 'dissever', 'laplacelm', 'atprk', 'bayesianregression', 'cnn'] | int | Sequence[Literal['arealweighting', 'pycnophylactic', 'dissever', 'laplacelm', 'atprk', 'bayesianregression', 'cnn'] | int] = ('arealweighting', 'pycnophylactic', 'dissever', 'laplacelm'),
    folds: int = 2,
    simulations: int = 10,
    output_draws: FilePath | None = None,
    listener: Listener | None = None,
) -> Result:
    """Disaggregate (automatic) (``finescale:auto``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    methods
        Methods to compare: Areal weighting stands for the regression on contrasts, and pycnophylactic for a
        smooth surface. The methods that are off by default take longer and seldom add anything.
    folds
        Folds: How many different merges of neighbouring zones test the methods. At least 1 and at most 50.
    simulations
        Simulations: The number of bands of the simulations. At least 1 and at most 1000.
    output_draws
        Simulations: Equally likely maps as bands; each honours the zones.
    others
        As in `disaggregate`.
    """

def arealweighting(
    zones: Source | GeoDataFrame | Sequence[Source],
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    covariates: Source | GeoDataFrame | Sequence[Source | GeoDataFrame] = (),
    categorical: Source | Sequence[Source] = (),
    open_data: Literal['builtup', 'landcover', 'terrain'] | int | Sequence[Literal['builtup', 'landcover', 'terrain'] | int] = (),
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    open_data_year: int | None = None,
    class_layer: Source | GeoDataFrame | None = None,
    class_field: str | None = None,
    step_covariates: Source | Sequence[Source] = (),
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    reach: float | None = None,
    by_contrasts: bool = True,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = True,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    output_model: FilePath | None = None,
    class_weights: Mapping[Any, float] | Sequence[Sequence[float]] = (),
    listener: Listener | None = None,
) -> Result:
    """Areal weighting (``finescale:arealweighting``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    class_weights
        Class weights: The relative density of classes of the class raster, such as 0 for water. That of any
        other class is learned from the zones.
    others
        As in `disaggregate`.
    """

def pycnophylactic(
    zones: Source | GeoDataFrame | Sequence[Source],
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = True,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    boundary: Literal['free', 'zero'] | int = 'free',
    tolerance: float = 0.0001,
    listener: Listener | None = None,
) -> Result:
    """Pycnophylactic interpolation (``finescale:pycnophylactic``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    boundary
        Outer boundary: Whether the surface levels out at the edge, or falls to zero there.
    tolerance
        Tolerance: Stop when the surface changes by less than this share of its mean. At least 1e-12 and at
        most 1.
    others
        As in `disaggregate`.
    """

def dissever(
    zones: Source | GeoDataFrame | Sequence[Source],
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    covariates: Source | GeoDataFrame | Sequence[Source | GeoDataFrame] = (),
    categorical: Source | Sequence[Source] = (),
    open_data: Literal['builtup', 'landcover', 'terrain'] | int | Sequence[Literal['builtup', 'landcover', 'terrain'] | int] = (),
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    open_data_year: int | None = None,
    class_layer: Source | GeoDataFrame | None = None,
    class_field: str | None = None,
    step_covariates: Source | Sequence[Source] = (),
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    reach: float | None = None,
    by_contrasts: bool = True,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    variance_field: str | Sequence[str] = (),
    variance_raster: Source | None = None,
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = True,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    output_model: FilePath | None = None,
    start: Literal['auto', 'areal', 'pycnophylactic', 'weighted', 'smoothed', 'learned', 'laplacelm', 'dissever', 'contrasts'] | int = 'auto',
    start_raster: Source | None = None,
    blur_start: bool = False,
    learner: Literal['additive', 'linear', 'forest', 'boosting'] | int = 'additive',
    max_iterations: int = 6,
    tolerance: float = 0.001,
    sample_cells: int = 500000,
    listener: Listener | None = None,
) -> Result:
    """Dissever (``finescale:dissever``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    start
        Start: The first map, which the iterations refine.
    start_raster
        Start raster: The first map is in proportion to this raster.
    blur_start
        Blur the smoothed start: On, the smoothed start averages neighbouring cells, as in the CNN paper.
        Off, it keeps the raster's detail and smooths only the steps at the zones' borders.
    learner
        Learner: The regression of the map on the covariates.
    max_iterations
        Most iterations: Running on to convergence usually overfits. At least 1 and at most 10000.
    tolerance
        Tolerance: Stop when the mean change of the map is below this share of its spread. At least 0.
    sample_cells
        Cells to learn from: A larger study is learned from a seeded sample of this size. At least 1000.
    others
        As in `disaggregate`.
    """

def laplacelm(
    zones: Source | GeoDataFrame | Sequence[Source],
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    covariates: Source | GeoDataFrame | Sequence[Source | GeoDataFrame] = (),
    categorical: Source | Sequence[Source] = (),
    open_data: Literal['builtup', 'landcover', 'terrain'] | int | Sequence[Literal['builtup', 'landcover', 'terrain'] | int] = (),
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    open_data_year: int | None = None,
    class_layer: Source | GeoDataFrame | None = None,
    class_field: str | None = None,
    step_covariates: Source | Sequence[Source] = (),
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    reach: float | None = None,
    by_contrasts: bool = True,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    variance_field: str | Sequence[str] = (),
    variance_raster: Source | None = None,
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = True,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    output_model: FilePath | None = None,
    own_limits: bool = False,
    link: Literal['auto', 'identity', 'exponential', 'logistic'] | int = 'auto',
    variance: Literal['auto', 'constant', 'mean', 'squared_mean'] | int = 'auto',
    spatial: Literal['tensor', 'thin_plate', 'none'] | int = 'tensor',
    covariate_basis: int = 0,
    spatial_basis: int = 0,
    ripple_penalty: bool = True,
    max_iterations: int = 200,
    output_components: FilePath | None = None,
    listener: Listener | None = None,
) -> Result:
    """Laplace-LM disaggregation (``finescale:laplacelm``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    own_limits
        The model's own limits: The limits of its posterior, as published. They are often far too wide or
        too narrow on real ground, so by default the limits are calibrated on the zones.
    link
        Link: Exponential keeps values positive; logistic keeps them between the bounds.
    variance
        Variance of a cell: How the scatter of a cell grows with its expected value.
    spatial
        Spatial smooth: A smooth surface for what the covariates do not explain.
    covariate_basis
        Basis functions per covariate: 0 chooses from the number of zones. At least 0 and at most 60.
    spatial_basis
        Spatial basis functions: 0 chooses from the number of zones. At least 0 and at most 500.
    ripple_penalty
        Penalise fine ripples: A further learned penalty that suits very smooth effects. Turn it off for the
        paper's model.
    max_iterations
        Most iterations: The fit warns if it has not converged by then. At least 1 and at most 10000.
    output_components
        Components: The covariates' effect, the spatial effect and its standard deviation, on the link
        scale.
    others
        As in `disaggregate`.
    """

def atprk(
    zones: Source | GeoDataFrame | Sequence[Source],
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    covariates: Source | GeoDataFrame | Sequence[Source | GeoDataFrame] = (),
    categorical: Source | Sequence[Source] = (),
    open_data: Literal['builtup', 'landcover', 'terrain'] | int | Sequence[Literal['builtup', 'landcover', 'terrain'] | int] = (),
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    open_data_year: int | None = None,
    class_layer: Source | GeoDataFrame | None = None,
    class_field: str | None = None,
    step_covariates: Source | Sequence[Source] = (),
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    reach: float | None = None,
    by_contrasts: bool = True,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    variance_field: str | Sequence[str] = (),
    variance_raster: Source | None = None,
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = True,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    own_limits: bool = False,
    points: Source | GeoDataFrame | None = None,
    point_field: str | Sequence[str] = (),
    chains: int = 4,
    draws: int = 800,
    prior_range: float | None = None,
    prior_sill: float | None = None,
    prior_nugget: float | None = None,
    prior_smoothness: float | None = None,
    prior_spread: float = 0.5,
    prior_slope_means: Mapping[Any, float] | Sequence[Sequence[float]] = (),
    prior_slope_sd: float | None = None,
    simulations: int = 10,
    output_draws: FilePath | None = None,
    listener: Listener | None = None,
) -> Result:
    """Bayesian area-to-point regression kriging (``finescale:atprk``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    own_limits
        The model's own limits: The limits of its posterior, as published. They are often far too wide or
        too narrow on real ground, so by default the limits are calibrated on the zones.
    points
        Point samples: Measurements at points, which make the limits reliable. For counts: per unit of
        weight, or per km².
    point_field
        Value field of the points: One for each field or band of the zones.
    chains
        Chains: Independent runs of the sampler. At least 2 and at most 32.
    draws
        Draws per chain: Kept after a warm-up of half as many. At least 20 and at most 1000000.
    prior_range
        Prior range (m): The expected distance at which correlation falls to about 0.14. At least 1e-09.
    prior_sill
        Prior partial sill: The expected variance of the correlated residual. At least 1e-30.
    prior_nugget
        Prior nugget: The expected variance of a cell's own noise. At least 1e-30.
    prior_smoothness
        Prior smoothness: The expected Matérn smoothness; 0.5 is the exponential model. At least 0.2 and at
        most 3.
    prior_spread
        Spread of the given priors: Their standard deviation on a log scale. Priors that are not given are
        vague. At least 0.0001 and at most 10.
    prior_slope_means
        Prior means of the slopes: For a covariate's number, counting bands from 1, the expected change of
        the rate per unit of it. Others expect 0. They need a prior standard deviation to have any weight.
    prior_slope_sd
        Prior standard deviation of the slopes: In the zones' standard deviations per standard deviation of
        a covariate. Default: about 1 for counts, else vague. At least 1e-09.
    simulations
        Simulations: The number of bands of the simulations. At least 1 and at most 1000.
    output_draws
        Simulations: Equally likely maps as bands; each honours the zones.
    others
        As in `disaggregate`.
    """

def bayesianregression(
    zones: Source | GeoDataFrame | Sequence[Source],
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    covariates: Source | GeoDataFrame | Sequence[Source | GeoDataFrame] = (),
    categorical: Source | Sequence[Source] = (),
    open_data: Literal['builtup', 'landcover', 'terrain'] | int | Sequence[Literal['builtup', 'landcover', 'terrain'] | int] = (),
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    open_data_year: int | None = None,
    class_layer: Source | GeoDataFrame | None = None,
    class_field: str | None = None,
    step_covariates: Source | Sequence[Source] = (),
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    reach: float | None = None,
    by_contrasts: bool = True,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    variance_field: str | Sequence[str] = (),
    variance_raster: Source | None = None,
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = False,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    output_model: FilePath | None = None,
    own_limits: bool = False,
    family: Literal['auto', 'poisson', 'binomial', 'gaussian'] | int = 'auto',
    sample_size_field: str | None = None,
    link: Literal['auto', 'identity', 'log', 'logit'] | int = 'auto',
    spatial_field: bool = True,
    field_basis: int = 0,
    zone_effect: bool = True,
    predict_zone_effect: bool = False,
    standardize: bool = True,
    prior_intercept_mean: float = 0.0,
    prior_intercept_sd: float = 10.0,
    prior_slope_mean: float = 0.0,
    prior_slope_sd: float = 0.5,
    prior_range_min: float | None = None,
    prior_range_probability: float = 0.1,
    prior_field_sd_max: float | None = None,
    prior_field_sd_probability: float = 0.1,
    prior_zone_sd_max: float = 0.1,
    prior_zone_sd_probability: float = 0.01,
    max_iterations: int = 100,
    draws: int = 100,
    limits_of: Literal['auto', 'expected', 'true'] | int = 'auto',
    threshold: float | None = None,
    output_draws: FilePath | None = None,
    output_components: FilePath | None = None,
    output_exceedance: FilePath | None = None,
    listener: Listener | None = None,
) -> Result:
    """Bayesian disaggregation regression (``finescale:bayesianregression``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    preserve
        Give back each zone's value exactly: Off by default, because this model takes the zones' values as
        noisy observations.
    own_limits
        The model's own limits: The limits of its posterior, as published. They are often far too wide or
        too narrow on real ground, so by default the limits are calibrated on the zones.
    family
        Likelihood: Automatic: binomial with sample sizes, Poisson for other counts, Gaussian for means.
    sample_size_field
        Sample size field: The number tested in each zone; the value field is then the number positive. The
        rate is the prevalence.
    link
        Link: Automatic: log for Poisson, logit for binomial, identity for Gaussian.
    spatial_field
        Spatial field: A Matérn field for what the covariates do not explain.
    field_basis
        Spatial basis functions: 0 chooses from the number of zones. At least 0 and at most 2000.
    zone_effect
        Zone effect: An independent effect per zone, for reporting differences and the like.
    predict_zone_effect
        Predict with the zone effect: Add each zone's own effect to the map.
    standardize
        Standardise: Scale the covariates, and with the identity link the values, so that the default priors
        suit any units.
    prior_intercept_mean
        Prior mean of the intercept: Of a normal prior, on the link scale.
    prior_intercept_sd
        Prior standard deviation of the intercept: Of a normal prior, on the link scale. At least 1e-09.
    prior_slope_mean
        Prior mean of the slopes: Of a normal prior, on the link scale.
    prior_slope_sd
        Prior standard deviation of the slopes: Of a normal prior, on the link scale. At least 1e-09.
    prior_range_min
        Low range of the field (m): The range is unlikely to be below this. Default: a third of the zones'
        diagonal. At least 1e-09.
    prior_range_probability
        Probability of a lower range: Of a penalised-complexity prior. At least 1e-09 and at most 0.999.
    prior_field_sd_max
        High standard deviation of the field: It is unlikely to be above this. Default: the values' standard
        deviation over their mean. At least 1e-09.
    prior_field_sd_probability
        Probability of a stronger field: Of a penalised-complexity prior. At least 1e-09 and at most 0.999.
    prior_zone_sd_max
        High standard deviation of the zone effect: It is unlikely to be above this. At least 1e-09.
    prior_zone_sd_probability
        Probability of a stronger zone effect: Of a penalised-complexity prior. At least 1e-09 and at most
        0.999.
    max_iterations
        Most iterations: The fit warns if it has not converged by then. At least 1 and at most 10000.
    draws
        Draws: Posterior draws behind the limits. At least 10 and at most 2000.
    limits_of
        Limits of: The expected value is the underlying risk. The true value also holds the zone effect and
        the chance of single cases. Automatic: the true value with PRESERVE or FINER, else the expected one.
    threshold
        Threshold: The rate whose probability of being exceeded is mapped.
    output_draws
        Draws: The posterior draws of the map, as bands.
    output_components
        Components: Covariates, spatial field and zone effect, on the link scale.
    output_exceedance
        Exceedance: The probability that the rate is above the threshold.
    others
        As in `disaggregate`.
    """

def cnn(
    zones: Source | GeoDataFrame | Sequence[Source],
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    covariates: Source | GeoDataFrame | Sequence[Source | GeoDataFrame] = (),
    categorical: Source | Sequence[Source] = (),
    open_data: Literal['builtup', 'landcover', 'terrain'] | int | Sequence[Literal['builtup', 'landcover', 'terrain'] | int] = (),
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    open_data_year: int | None = None,
    class_layer: Source | GeoDataFrame | None = None,
    class_field: str | None = None,
    step_covariates: Source | Sequence[Source] = (),
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    reach: float | None = None,
    by_contrasts: bool = True,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = True,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    output_model: FilePath | None = None,
    start: Literal['auto', 'areal', 'pycnophylactic', 'weighted', 'smoothed', 'learned', 'laplacelm', 'dissever', 'contrasts'] | int = 'auto',
    start_raster: Source | None = None,
    blur_start: bool = False,
    loss: Literal['auto', 'mae', 'rmse', 'huber', 'poisson'] | int = 'auto',
    iterations: int = 0,
    epochs: int = 1,
    stop_rule: Literal['mean_of_last', 'highest_deviation', 'last'] | int = 'mean_of_last',
    smooth_balance: bool = True,
    equivariance_weight: float = 0.1,
    homogeneity_weight: float = 0.01,
    huber_delta: float = 1.0,
    standardize: bool = True,
    channels: int = 8,
    depth: int = 2,
    patch_size: int = 32,
    patches: int = 0,
    batch_size: int = 16,
    learning_rate: float = 0.005,
    listener: Listener | None = None,
) -> Result:
    """CNN self-training (``finescale:cnn``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    start
        Start: The first map, which the iterations refine.
    start_raster
        Start raster: The first map is in proportion to this raster.
    blur_start
        Blur the smoothed start: On, the smoothed start averages neighbouring cells, as in the CNN paper.
        Off, it keeps the raster's detail and smooths only the steps at the zones' borders.
    loss
        Loss: Automatic: Poisson for counts, RMSE for means.
    iterations
        Iterations: Rounds of training, prediction and balancing. 0 chooses 12 to 24, from the size of the
        grid. At least 0 and at most 1000.
    epochs
        Epochs: Passes over the patches in each iteration. At least 1 and at most 1000.
    stop_rule
        Iteration to keep: The mean of the later half is the steadiest.
    smooth_balance
        Balance smoothly: Spread the last correction across the zones' borders. Turn it off where the
        quantity really jumps there.
    equivariance_weight
        Weight of equivariance: Penalises a different answer for a turned or flipped patch. At least 0.
    homogeneity_weight
        Weight of homogeneity: Penalises flat patches. At least 0.
    huber_delta
        Huber threshold: Errors above this count linearly. At least 1e-09.
    standardize
        Standardise: Off, the losses are in the map's own units, as in the paper.
    channels
        Channels: The width of the network's top level. At least 2 and at most 128.
    depth
        Depth: How often the network halves a patch. At least 1 and at most 4.
    patch_size
        Patch size: Cells on a side of a training patch. At least 16 and at most 128.
    patches
        Patches: Drawn anew in each iteration. 0 chooses from the size of the grid. At least 0 and at most
        1000000.
    batch_size
        Batch size: Patches in one training step. At least 1 and at most 1024.
    learning_rate
        Learning rate: The step size of the Adam optimiser. At least 1e-07 and at most 1.
    others
        As in `disaggregate`.
    """

def applymodel(
    zones: Source | GeoDataFrame | Sequence[Source] | None = None,
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    covariates: Source | GeoDataFrame | Sequence[Source | GeoDataFrame] = (),
    categorical: Source | Sequence[Source] = (),
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    open_data_year: int | None = None,
    class_layer: Source | GeoDataFrame | None = None,
    class_field: str | None = None,
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    selected_only: bool = False,
    cell_size: float | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    h3_resolution: int | None = None,
    learn_from_targets: bool = False,
    finer: Source | GeoDataFrame | None = None,
    finer_field: str | Sequence[str] = (),
    template: Source | None = None,
    crs: str | CRS | None = None,
    mask: Source | GeoDataFrame | None = None,
    exclude: Source | GeoDataFrame | None = None,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    part_fields: str | Sequence[str] = (),
    sensor_blur: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    preserve: bool = True,
    whole_numbers: bool = False,
    level: float = 0.95,
    seed: int = 0,
    workers: int = 0,
    memory_mb: int = 0,
    tile_size: int = 512,
    scheduler: str | None = None,
    work_folder: FilePath | None = None,
    output: FilePath | None = None,
    output_rate: FilePath | None = None,
    output_uncertainty: FilePath | None = None,
    output_targets: FilePath | None = None,
    output_series: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    own_limits: bool = False,
    model: FilePath,
    covariate_names: str | None = None,
    listener: Listener | None = None,
) -> Result:
    """Apply a fitted model (``finescale:applymodel``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    own_limits
        The model's own limits: The limits of its posterior, as published. They are often far too wide or
        too narrow on real ground, so by default the limits are calibrated on the zones.
    model
        Fitted model: A model that one of the methods saved.
    covariate_names
        Names of the covariates in the model: Covariates are matched by layer name. If yours differ, list
        the model's name for each, in the order of your covariates and then class rasters, separated by
        semicolons. A vector layer takes one name.
    others
        As in `disaggregate`.
    """

def transfer(
    zones: Source | GeoDataFrame,
    field: str | Sequence[str] = (),
    *,
    table: Source | DataFrame | None = None,
    mean_fields: str | Sequence[str] = (),
    mean_weight_field: str | None = None,
    targets: Source | GeoDataFrame | None = None,
    hexagon_size: float | None = None,
    weights: Source | GeoDataFrame | None = None,
    weight_field: str | None = None,
    weight_kind: Literal['amount', 'factor'] | int = 'amount',
    keep_totals: bool = False,
    zone_key: str | None = None,
    table_key: str | None = None,
    decimal_mark: Literal['auto', 'point', 'comma'] | int = 'auto',
    exclude: Source | GeoDataFrame | None = None,
    learn_from_targets: bool = False,
    h3_resolution: int | None = None,
    part_fields: str | Sequence[str] = (),
    bracket_fields: str | Sequence[str] = (),
    bracket_limits: str | None = None,
    class_fields: str | Sequence[str] = (),
    error_fields: str | Sequence[str] = (),
    error_level: float = 0.9,
    level: float = 0.95,
    whole_numbers: bool = False,
    selected_only: bool = False,
    zone_id_field: str | None = None,
    target_id_field: str | None = None,
    output_targets: FilePath | None = None,
    output_crosswalk: FilePath | None = None,
    output_zones: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    listener: Listener | None = None,
) -> Result:
    """Transfer values to other polygons (``finescale:transfer``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    zones
        Zones: Polygons with known values.
    field
        Counts: Values that add up, such as people or dwellings. They are shared out.
    table
        Table of values: A spreadsheet or CSV file with a row for each zone, if the zones do not hold the
        values themselves. Its columns can then be chosen like their fields.
    mean_fields
        Averages and rates: Values that do not add up, such as an income or a percentage. Unknown values are
        left out.
    mean_weight_field
        Count that weights the averages: For an income per person, choose the people: a zone then counts as
        much as the people that it gives to a target. Left empty, it counts by its weights or its area.
    targets
        Targets: Polygons or points that receive the values. Points receive their zone's whole count.
    hexagon_size
        Hexagons instead of targets (m): Make hexagons with this many metres between opposite sides,
        whatever the zones' CRS. At least 0.
    weights
        Weights: Where the quantity is within a zone: points, lines, polygons such as footprints, or a
        raster of amounts such as a Finescale map. Without it, a zone is shared by area.
    weight_field
        Weight field: A number on each feature of the weights, such as its people or floors.
    weight_kind
        The weight field is: An amount is shared among the feature's parts by their size. A factor
        multiplies the size.
    keep_totals
        Put each zone's whole count into the targets: Tick this if the targets do not fill the zones but
        hold everyone, as buildings do.
    zone_key
        Key of the zones: The field with the codes or names that the table uses. Empty: found.
    table_key
        Key of the table: The column with the zones' codes or names. Empty: found.
    decimal_mark
        Decimal mark: Of the zones' values, where they are text. It is needed only if they leave doubt, as
        1.234 does.
    exclude
        Places to leave empty: Polygons that hold nothing, such as lakes and parks; or a raster, whose cells
        other than zero and nodata do.
    learn_from_targets
        Learn from the targets' sizes: Wards and tracts are drawn around people, so a small one is dense.
        Counts follow that as far as the zones bear it out. Regular targets change nothing.
    h3_resolution
        H3 cells instead of targets (resolution): Make the cells of the H3 index, which is in their column
        h3. They are about 2.4 km across at resolution 7, 900 m at 8 and 350 m at 9. At least 0 and at most
        15.
    part_fields
        Parts of the count: Counts that add up to the one count above, such as age groups. They do so in
        every target, also in whole numbers.
    bracket_fields
        Brackets of a median: To get a median for each target, choose the counts of its brackets, lowest
        first, such as households by income.
    bracket_limits
        Lower limits of the brackets: Type where each bracket starts, such as 0,10000,25000. The last one
        needs no end.
    class_fields
        Categories: Fields of names or codes, such as land use. A target gets its commonest class, and the
        share of each.
    error_fields
        Margins of error: If the counts come from a survey, choose the margin of each, in the same order.
        The targets then get margins too. Those of all parts and brackets may follow.
    error_level
        Level of the margins: Leave 0.9 for the US Census Bureau's. Type 0.95 for 95% margins, or 0.683 for
        standard errors. At least 0.5 and at most 0.999.
    level
        Level of the limits: The probability between the lower and the upper limit. At least 0.5 and at most
        0.999.
    whole_numbers
        Whole numbers: Gives whole people, not fractions. The total is kept.
    selected_only
        Only the selected features of covariates and weights: In QGIS, a vector layer with a selection gives
        only that. Layers without one give all their features.
    zone_id_field
        Name of a zone in the crosswalk: The field with their names or codes. Left empty, one is chosen for
        you.
    target_id_field
        Name of a target in the crosswalk: The field with their names or codes. Left empty, one is chosen
        for you.
    output_targets
        Targets with values: The targets with their values, covered shares and limits.
    output_crosswalk
        Crosswalk: A table of how much of each zone goes to each target, to move other figures in a
        spreadsheet.
    output_zones
        Audit of the zones: Shows how much of each zone's value reached the targets, with a note on anything
        unusual.
    output_summary
        Summary: Settings, warnings and totals as JSON.
    output_report
        Report: One HTML page with the verdict, maps and plots.
    listener
        Called with each progress, info and warning event.
    """

def covariates(
    zones: Source | GeoDataFrame,
    field: str | None = None,
    *,
    class_field: str | None = None,
    template: Source | None = None,
    cell_size: float | None = None,
    crs: str | CRS | None = None,
    farthest: float | None = None,
    per_cell: bool = False,
    output: FilePath,
    listener: Listener | None = None,
) -> Result:
    """Make covariates from a vector layer (``finescale:covariates``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    zones
        Layer: Points, lines or polygons, in any CRS.
    field
        Amount field: A number for each whole feature, which is shared among its cells. Default: its count,
        length or area.
    class_field
        Class field: Gives one band for each class, such as each kind of road.
    template
        Template grid: The bands get exactly this raster's cells, extent and CRS.
    cell_size
        Cell size: In the units of the grid's CRS. Default: one that suits the layer. At least 0.
    crs
        CRS of the grid: Default: the layer's, or a metric one if that is not true to scale.
    farthest
        Largest distance (m): The distance to the nearest feature is capped here. Default: about 200 cells.
        At least 0.
    per_cell
        Sums per cell: Counts, metres and square metres in each cell, which add up to the layer's. Off, they
        are per km², as the methods use them.
    output
        Covariates: One named band for each measure.
    listener
        Called with each progress, info and warning event.
    """

def opendata(
    zones: Source | GeoDataFrame | None = None,
    *,
    extent: str | None = None,
    open_data: Literal['builtup', 'landcover', 'terrain'] | int | Sequence[Literal['builtup', 'landcover', 'terrain'] | int],
    open_data_year: int | None = None,
    cell_size: float = 100.0,
    output_builtup: FilePath | None = None,
    output_landcover: FilePath | None = None,
    output_terrain: FilePath | None = None,
    listener: Listener | None = None,
) -> Result:
    """Download open data (``finescale:opendata``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    zones
        Zones: The polygons to cover. Give these or an extent.
    extent
        Extent (instead of zones): As west,east,south,north [EPSG:4326]. Without a CRS, in degrees. Across
        180°, go on past it.
    open_data
        Open data to download: Free layers that cover the world, fetched for the zones and kept for later
        runs. Built-up and land cover tell where people are; terrain suits climate and soil.
    open_data_year
        Year of the built-up layers: They come every five years, and the nearest is taken. Default: 2020, or
        a fitted model's own. At least 1975 and at most 2030.
    cell_size
        Cell size of the map to be made (m): The layers keep their own cells. This chooses among the
        publishers' resolutions. At least 1.
    output_builtup
        Built-up: Two bands: square and cubic metres of buildings in a hectare.
    output_landcover
        Land cover: WorldCover's class codes, for the class rasters.
    output_terrain
        Terrain: Two bands: the elevation in metres, and the slope in degrees.
    listener
        Called with each progress, info and warning event.
    """

def validate(
    *,
    input_raster: Source,
    truth_raster: Source | None = None,
    truth: Source | GeoDataFrame | None = None,
    truth_field: str | None = None,
    quantity: Literal['auto', 'count', 'mean'] | int = 'auto',
    uncertainty: Source | None = None,
    band: int = 1,
    cell_rule: Literal['fractions', 'centre'] | int = 'fractions',
    output_residuals: FilePath | None = None,
    output_residual_raster: FilePath | None = None,
    output_summary: FilePath | None = None,
    output_report: FilePath | None = None,
    given_zones: Source | GeoDataFrame | None = None,
    given_field: str | None = None,
    listener: Listener | None = None,
) -> Result:
    """Validate a map (``finescale:validate``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    input_raster
        Map: Any raster to score.
    truth_raster
        True raster: The true values on any grid. The map is summed or averaged onto it.
    truth
        True polygons or points: Features with true values, instead of a raster.
    truth_field
        Field of true values: A field of only 0 and 1 is also scored as presence.
    quantity
        The values are: Counts are summed over a polygon, means averaged. Automatic reads it from a
        Finescale map, and else takes counts.
    uncertainty
        Uncertainty: The map's uncertainty raster, to check how often its limits hold.
    band
        Band: The band of the map to score. At least 1.
    cell_rule
        Cells on a border: Exact fractions share a cell among its zones. Cell centre gives it to one, as
        Zonal Statistics does.
    output_residuals
        Residuals: The true features with the map's value and its error.
    output_residual_raster
        Residual raster: The map minus the true raster.
    output_summary
        Summary: The scores as JSON.
    output_report
        Report: One HTML page with the verdict, maps and plots.
    given_zones
        Zones that the map was made from: Polygons or a coarse raster. An even spread of their values is
        scored beside the map. A Finescale map finds its own, as long as their file is there.
    given_field
        Field of the zones' values: A Finescale map knows its own.
    listener
        Called with each progress, info and warning event.

    Returns
    -------
    Result
        Its `outputs` hold:
        MAE: Mean absolute error
        RMSE: Root mean square error
        NMAE: MAE over the range of the truth
        NRMSE: RMSE over the range of the truth
        BIAS: Mean error
        R2: Share of variance explained (R²)
        CCC: Lin's concordance
        COVERAGE: Share of the truth within the limits
        PR_AUC: Area under the precision–recall curve
        COUNT: Number of comparisons
        EVEN_MAE: Mean absolute error of an even spread
        EVEN_RMSE: Root mean square error of an even spread
    """

def exampledata(
    *,
    seed: int = 0,
    output_folder: FilePath,
    listener: Listener | None = None,
) -> Result:
    """Create example data (``finescale:exampledata``). Bad input raises `FinescaleError`.

    Parameters
    ----------
    seed
        Random seed: Another seed gives another region. At least 0.
    output_folder
        Folder: Receives the zones, covariates, footprints, roads, targets and truth.
    listener
        Called with each progress, info and warning event.
    """
