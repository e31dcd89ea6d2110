"""A commented plant file for a user to start from."""

import re
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Any

from eqmodel.errors import unknown_name
from eqmodel.files.header import FORMAT_VERSION, read_toml
from eqmodel.files.toml_text import BESIDE, END, Comments, assignment, comments_in, toml_text
from eqmodel.plants.blueprint import flattened, read_plant, with_bases
from eqmodel.plants.catalogue import bundled_files
from eqmodel.plants.outline import FORMAT
from eqmodel.text import quoted

_GUIDE = """\
A plant for eqmodel. Edit it in a plain text editor; a line that starts with # is a comment.
To list its settings and outputs:          eqmodel show {file}
To solve it, and get tables and a report:  eqmodel {study} {file} --out results
A number may have a unit, metric or US, if it is in quotes: flow = "4.5 MGD", value = "36 min", value = "68 F".
Change a setting's value and leave its unit as it is, because the formulas of outputs rely on that unit."""
_SETTINGS = 'Numbers that a study can set (--set NAME=VALUE) or vary (--vary NAME). An optimisation searches "bounds".'
_CLOSING = """\
To change any other number that "eqmodel show" lists, remove the # signs below and give its name and value.
[set]
{example}"""
_ORDER = {"settings": 1, "parameters": 2, "signals": 3, "units": 4, "outputs": 5, "set": 6}


def starter_text(plant: str, file: Path) -> str:
    """The bundled plant in one file, with its own comments and those of the plants that it is based on."""
    if plant not in (bundled := bundled_files()):
        raise unknown_name("bundled plant", plant, bundled)
    blueprint, _ = read_plant(bundled[plant])
    data = with_bases(read_toml(bundled[plant], FORMAT), plant, None)
    own = flattened(data.pop("set", {}))
    data = {"format": FORMAT, "version": FORMAT_VERSION, **data, "name": file.stem} | ({"set": own} if own else {})
    data = dict(sorted(data.items(), key=lambda item: _ORDER.get(item[0], 0)))
    comments = _comments(plant)
    for group in ("signals", "units"):
        _describe_types(group, getattr(blueprint.source.description, group, {}), comments)
    study = "periodic" if any(each.signal.period is not None for each in blueprint.default.inputs) else "steady"
    guide = _GUIDE.format(file=quoted(re.sub(r"[^\w .-]", "_", file.name)), study=study)
    comments[("format",)] = guide.split("\n")
    comments[("settings",)] = comments[("settings",)] or [_SETTINGS]
    closing = "".join(f"# {line}\n" for line in comments[END])
    text = toml_text(data, comments) + (closing and f"\n{closing}")
    others = [s for s in blueprint.default.settings if s.name not in data.get("settings", {}) and s.rule is None]
    if own or not others:
        return text
    example = f"{assignment(others[0].name, others[0].value)}  # {others[0].description}"
    return f"{text}\n{textwrap.indent(_CLOSING.format(example=example), '# ')}\n"


def _comments(plant: str) -> Comments:
    """The comments above and beside each table and key."""
    path = bundled_files()[plant]
    base = read_toml(path, FORMAT).get("base")
    found: Comments = _comments(base) if base else defaultdict(list)
    for keys, lines in comments_in(path.read_text("utf-8")).items():
        found[keys] = lines if keys[-1] == BESIDE else found[keys] + lines
    return found


def _describe_types(group: str, entries: dict[str, Any], comments: Comments) -> None:
    """The first entry of each type says what the type is, and which other keys it takes."""
    seen = set()
    for name, entry in entries.items():
        if (kind := type(entry)) not in seen:
            seen.add(kind)
            about = " ".join(str(kind.__doc__).split("\n\n")[0].replace("`", '"').split())
            unused = [key for key in kind.model_fields if key not in (*entry.model_fields_set, "type")]
            more = f" Further keys: {', '.join(unused)}." if unused else ""
            comments[group, name] += textwrap.wrap(f"{entry.type}: {about}{more}", 116)
