"""`repackq analyze`."""

from pathlib import Path
from typing import Any

import click

from repackq.cli.display import json_option
from repackq.cli.reading import reading_options
from repackq.cli.results import report_result
from repackq.errors import InputError


@click.command("analyze")
@click.argument("path", metavar="RUN_DIR|HAMILTONIAN")
@click.option("--counts", metavar="FILE", help="Counts from any source, for a Hamiltonian file.")
@click.option("--partial", is_flag=True, help="Use the complete rounds of an unfinished run.")
@reading_options
@json_option
def command(
    path: str, counts: str | None, partial: bool, reading: dict[str, Any], as_json: bool
) -> None:
    """Estimate an energy from stored shots: a run directory, or a file of counts."""
    import repackq as rq

    if counts is not None:
        from repackq.cli.counts import analyze_counts

        if partial or Path(path).is_dir():
            raise InputError("--counts goes with a Hamiltonian file, and --partial with a run")
        analyze_counts(rq.load_hamiltonian(path, **reading), counts, as_json=as_json)
    elif Path(path).is_file():
        raise InputError(f"{path} is a file; give a run directory, or a Hamiltonian and --counts")
    elif reading:
        option = next(iter(reading)).replace("_", "-")
        raise InputError(f"--{option} is for a Hamiltonian file; a run directory holds its own")
    else:
        report_result(rq.analyze_run(path, partial=partial), as_json=as_json)
