"""Commands on tables of points."""

from pathlib import Path
from typing import Annotated

import typer

from greenup.errors import GreenupError

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="OURS=THEIRS", help="Name a column, as in red=B4. May be repeated."
    ),
]
Places = Annotated[
    Path | None, typer.Option(help="A table of site, lat and lon, if the other lacks them.")
]
DateOrder = Annotated[
    str | None, typer.Option(metavar="dmy|mdy", help="For dates such as 01/02/2003.")
]


def renames_from(columns: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in columns or ()]
    if not all(ours and theirs for ours, _, theirs in pairs):
        raise GreenupError("--column takes our name and the file's, as in --column red=B4")
    return {ours.strip().lower(): theirs for ours, _, theirs in pairs}


def sites(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="Columns site, lat, lon, date, red, nir; or a known export."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    threshold: Annotated[
        str | None, typer.Option(help="mean_amplitude (default), season_amplitude or absolute.")
    ] = None,
    start: Annotated[
        float | None, typer.Option(help="The level for the start of season; 0.2 by default.")
    ] = None,
    end: Annotated[
        float | None, typer.Option(help="The level for the end of season; 0.2 by default.")
    ] = None,
    preset: Annotated[str | None, typer.Option(help="thesis, copernicus or mcd12q2.")] = None,
    index: Annotated[str | None, typer.Option(help="ppi (default), ndvi, evi2 or nirv.")] = None,
    method: Annotated[str | None, typer.Option(help="logistic (default) or whittaker.")] = None,
    max_seasons: Annotated[int | None, typer.Option(help="1, or 2 (default).")] = None,
    column: Columns = None,
    date_order: DateOrder = None,
    scale: Annotated[
        float | None, typer.Option(help="Multiplies reflectance or an index, such as 0.0001.")
    ] = None,
    nodata: Annotated[float | None, typer.Option(help="A number that stands for missing.")] = None,
    first_year: Annotated[
        int | None, typer.Option(help="For TIMESAT's series, which have no dates.")
    ] = None,
    places: Places = None,
    plots: Annotated[
        bool, typer.Option(help="Plot each site, into a folder beside the output.")
    ] = True,
) -> None:
    """Find the seasons in a table of point series."""
    from greenup.inputs.tables.sites import TableOptions
    from greenup.points.sites import phenology_settings, process_sites

    settings = phenology_settings(
        threshold=threshold,
        start=start,
        end=end,
        preset=preset,
        index=index,
        method=method,
        max_seasons=max_seasons,
    )
    print(
        process_sites(
            table,
            out,
            settings,
            TableOptions(renames_from(column), date_order, scale, places, nodata, first_year),
            plots,
        )
    )


def validate(
    satellite: Annotated[
        Path,
        typer.Argument(metavar="SATELLITE", help="A study that has run, or the output of `sites`."),
    ],
    ground: Annotated[
        Path,
        typer.Argument(
            metavar="GROUND", help="Observed sos or eos; or GPP or reflectance by date."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The folder for the pairs, scores and scatter plot.")],
    threshold: Annotated[
        str | None, typer.Option(help="For dates from a series; the study's by default.")
    ] = None,
    start: Annotated[
        float | None, typer.Option(help="The level for the start, from a series.")
    ] = None,
    end: Annotated[float | None, typer.Option(help="The level for the end, from a series.")] = None,
    index: Annotated[
        str | None, typer.Option(help="For dates from reflectance; the study's by default.")
    ] = None,
    within: Annotated[
        float, typer.Option(min=0, help="Pair dates at most this many days apart.")
    ] = 90,
    places: Places = None,
    column: Columns = None,
    date_order: DateOrder = None,
) -> None:
    """Compare satellite dates with ground observations or a tower's series."""
    from greenup.inputs.tables.sites import TableOptions
    from greenup.points.validate import validate as compare

    reading = TableOptions(renames_from(column), date_order, None, places)
    scores = compare(
        satellite,
        ground,
        out,
        {"index": index, "threshold": threshold, "start": start, "end": end},
        within,
        reading,
    )
    print(scores.to_string(index=False, float_format="{:.2f}".format, na_rep="-"))
