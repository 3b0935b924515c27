"""The report: one HTML file that needs no other, and holds no script."""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

from repackq import __version__, notices
from repackq.campaigns.comparison import groups_of
from repackq.campaigns.keys import KEYS
from repackq.campaigns.pictures import escaped, heading, pictures
from repackq.campaigns.summary import TEXT_COLUMNS, summary_table
from repackq.campaigns.table import CampaignResult, missed_precision, total_price, whole_rows
from repackq.devices.prices import amount
from repackq.errors import InputError, import_extra

_MOST_LINES = 2000

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff;
       max-width: 60rem; margin: 2.5rem auto; padding: 0 1.25rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.2; margin: 0 0 .3rem }
h2 { font-size: 1.15rem; margin: 2.4rem 0 .2rem; padding-top: 1rem; border-top: 1px solid #e2e6ea }
p { margin: .2rem 0 .9rem; color: #525c66; max-width: 48rem }
img { display: block; max-width: 100%; margin: .5rem 0 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1.2rem; margin: 1rem 0 }
dt { color: #525c66 } dd { margin: 0 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: 13.5px; overflow-wrap: normal;
        font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; text-align: right; white-space: nowrap; vertical-align: top }
th { border-bottom: 1.5px solid #1d2329 }
.text { text-align: left; white-space: normal }
tr.outer td { border-top: 1px solid #9aa4ae }
tr.inner td + td { border-top: 1px solid #e2e6ea }
tbody tr:hover { background: #f3f6f9 }
.notice { margin: 1rem 0; padding: .6rem; border-left: 4px solid #d55e00; background: #fdf3ec }
.notice ul { margin: .3rem 0; padding-left: 1.2rem }
summary { cursor: pointer; margin: 1.5rem 0 .5rem; font-weight: 600 }
footer { margin-top: 2.5rem; color: #6b757f; font-size: 13px }
"""

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

_SUMMARY = (
    "Energy is the mean over seeds, in the Hamiltonian's unit. Std. error is that of one run. "
    "Scatter, where there are several runs, is the standard deviation of their energies, and "
    "nears the standard error as runs are added. Saving is the cost ratio."
)


def can_draw() -> bool:
    """Whether Matplotlib is installed. If not, the user is told what the report will lack."""
    try:
        import_extra("matplotlib", extra="plots", purpose="drawing the report's plots")
    except InputError as error:
        notices.warn(f"{error}. A later run adds them, and repeats no point")
        return False
    return True


def to_html(result: CampaignResult, *, draw: bool) -> bytes:
    rows, groups = whole_rows(result), groups_of(result)
    failed = sum(bool(row["error"]) for row in rows)
    shots = sum({row["point"]: row["shots"] for row in rows if _sampled(row)}.values())
    facts = [_count(len(rows), "point"), *([f"{failed:,} failed"] if failed else [])]
    facts += [f"{shots:,} shots sampled"] if shots else []
    spent = total_price({row["point"]: row for row in rows}.values())
    facts += [amount(price, unit) for unit, price in spent.items()]
    missed = missed_precision(rows)
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escaped(result.title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escaped(result.title)}</h1>\n<p>{' · '.join(facts)}</p>",
        _grid(rows),
        _notice("Failed points, left out below", [row["error"] for row in rows if row["error"]]),
        f'<div class="notice">Warning: {escaped(missed)}.</div>' if missed else "",
        _notice("What the error bars leave out", [r["caveat"] for r in rows if "caveat" in r]),
        _notice("Warnings", [message for row in rows for message in row["warnings"]]),
    ]
    if groups and draw:
        parts += pictures(groups)
    elif groups:
        parts.append('<p>For the plots, install the "plots" extra and run again.</p>')
    if groups:
        headings, lines = summary_table(groups)
        parts += [heading("Summary", _SUMMARY), _table(headings, lines, TEXT_COLUMNS, nested=2)]
    parts += [
        _points(result),
        f"<footer>Made by repackq {__version__}.</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(filter(None, parts)).encode()


def _sampled(row: dict[str, Any]) -> bool:
    return not (row["error"] or row.get("exact"))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _grid(rows: list[dict[str, Any]]) -> str:
    """The values that each key takes."""
    entries = []
    for key in KEYS:
        source = {"shots": "budget", "seed": "given_seed"}.get(key, key)
        values = list(dict.fromkeys(row.get(source) for row in rows))
        if values != [None]:
            words = [f"{v:,}" if v and key == "shots" else _cell(v) or "none" for v in values]
            if len(words) > 8 or (len(words) > 3 and len("".join(words)) > 200):
                words = [words[0], "…", f"{words[-1]} ({len(words):,} values)"]
            entries.append(f"<dt>{key}</dt><dd>{escaped(' · '.join(words))}</dd>")
    return f"<dl>{''.join(entries)}</dl>"


def _notice(title: str, messages: list[str]) -> str:
    counts = Counter(messages).most_common(20)
    items = "".join(f"<li>{_count(n, 'point')}: {escaped(message)}</li>" for message, n in counts)
    return items and f'<div class="notice"><strong>{title}</strong><ul>{items}</ul></div>'


def _table(
    headings: Sequence[str], lines: list[list[str]], text: Sequence[str], nested: int = 0
) -> str:
    """In the first `nested` columns a repeat is left blank, and a change is marked by a rule."""
    kinds = [' class="text"' if name in text else "" for name in headings]

    def cells(tag: str, line: Sequence[str]) -> str:
        return "".join(f"<{tag}{k}>{escaped(c)}</{tag}>" for k, c in zip(kinds, line, strict=True))

    body = []
    for previous, line in itertools.pairwise([[], *lines[:_MOST_LINES]]):
        same = next((k for k in range(nested) if previous[k : k + 1] != [line[k]]), nested)
        rule = "" if same == nested else ' class="inner"' if same else ' class="outer"'
        body.append(f"<tr{rule}>{cells('td', [''] * same + line[same:])}</tr>")
    rest = f"<p>{len(lines) - len(body):,} more lines are left out; see results.csv.</p>"
    head = f"<thead><tr>{cells('th', headings)}</tr></thead>"
    table = "\n".join(
        [f'<div class="scroll"><table>{head}<tbody>', *body, "</tbody></table></div>"]
    )
    return table + rest * (len(body) < len(lines))


def _points(result: CampaignResult) -> str:
    rows = result.rows
    columns = [key for key in result.columns if any(row[key] is not None for row in rows)]
    text = [key for key in columns if any(isinstance(row[key], str) for row in rows)]
    table = _table(columns, [[_cell(row[key]) for key in columns] for row in rows], text)
    return f"<details><summary>Every point, as in results.csv</summary>\n{table}</details>"
