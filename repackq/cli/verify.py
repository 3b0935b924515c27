"""`repackq verify`."""

import click

from repackq.cli.display import json_option, report
from repackq.errors import VerificationError


@click.command("verify")
@click.argument("path", metavar="PLAN")
@json_option
def command(path: str, as_json: bool) -> None:
    """Prove with Stim that a saved plan is right. Exits 1 if it is not."""
    import repackq as rq

    plan = rq.load_plan(path)
    try:
        rq.verify(plan)
    except VerificationError as error:
        if as_json:
            report({"ok": False, "error": str(error)}, {}, as_json=True)
        raise
    terms, settings = len(plan.hamiltonian), len(plan.settings)
    rows = {
        "Verified": f"{settings:,} settings measure all {terms:,} terms, signs and shares right"
    }
    report({"ok": True, "terms": terms, "settings": settings}, rows, as_json=as_json)
