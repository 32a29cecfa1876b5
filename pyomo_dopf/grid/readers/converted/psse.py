"""PSS/E RAW files. `powerio` parses them; this guards and mends what it would lose unsaid.

It finds a section by the comment on the line before, which PSS/E ignores, and takes a file that
was cut short. It gives a generator with no limits none of PSS/E's, and passes over VSC lines.
"""

import math
import re
from collections import defaultdict
from itertools import pairwise
from typing import Any

from pyomo_dopf.base.errors import InputError
from pyomo_dopf.grid.network import Network
from pyomo_dopf.grid.readers.converted import powerio
from pyomo_dopf.grid.readers.converted.draft import Draft, malformed
from pyomo_dopf.grid.readers.converted.powerio_branches import SCHEDULED

REVISIONS = range(32, 36)
_SWITCHES = "SYSTEM SWITCHING DEVICE"
# The sections in their order, and how comments spell them.
_SECTIONS = {
    "SYSTEM-WIDE": "SYSTEM.WIDE",
    "BUS": "BUS",
    "LOAD": "LOAD",
    "FIXED SHUNT": "FIXED (BUS )?SHUNT",
    "GENERATOR": "GEN(ERATOR)?",
    "BRANCH": "(NON.?TRANSFORMER )?BRANCH",
    _SWITCHES: "(SYSTEM )?SWITCHING DEVICE",
    "TRANSFORMER": "TRANSFORMER( BRANCH)?",
    "AREA": "AREA( INTERCHANGE)?",
    "TWO-TERMINAL DC": "(TWO|2).TERMINAL DC( LINE)?",
    "VSC DC LINE": "VSC.*|VOLTAGE SOURCE CONVERTER.*",
    "IMPEDANCE CORRECTION": ".*IMPEDANCE CORRECTION.*",
    "MULTI-TERMINAL DC": "MULTI.TERMINAL DC( LINE)?",
    "MULTI-SECTION LINE": "MULTI.SECTION LINE.*",
    "ZONE": "ZONE",
    "INTER-AREA TRANSFER": "INTER.?AREA TRANSFER",
    "OWNER": "OWNER",
    "FACTS DEVICE": "FACTS.*",
    "SWITCHED SHUNT": "SWITCHED SHUNT",
    "GNE DEVICE": "GNE.*",
    "INDUCTION MACHINE": "INDUCTION MACHINE",
    "SUBSTATION": "SUBSTATION",
}
_COUNTED = {
    "buses": ("BUS",),
    "loads": ("LOAD",),
    "shunts": ("FIXED SHUNT", "SWITCHED SHUNT"),
    "generators": ("GENERATOR",),
    "switches": (_SWITCHES,),
}
_HEADER = re.compile(r"\s*(?:@!.*\n\s*)*[01][ \t]*[, \t][ \t]*\d+\.?\d*[ \t]*(?:[,/ \t].*)?\n")
_END = re.compile(r"\s*0[\s,]*(/.*)?")
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]*))\s*(?:,|(/.*))?""")
_WIDEST = 9999.0

_Sections = dict[str, list[str]]


def is_raw(text: str) -> bool:
    """Whether the text starts as a RAW file does, and has a bus or the end of a section."""
    return bool(_HEADER.match(text) and re.search(r"\n\s*\d+[ \t,]+['\",]|\n *0 */", text))


def network_from_raw(text: str, name: str) -> Network:
    """The Network of a RAW file, with taps, shunts and DC lines held where they stand."""
    lines = [line for line in text.lstrip().split("\n") if not line.lstrip().startswith("@!")]
    revision = _revision(_fields(lines[0]))
    sections = _sections(lines[3:], revision)
    _refuse_unmodelled(sections)
    # A minus sign on the far bus only marks the metered end.
    sections["BRANCH"] = [re.sub(r"^(\s*\d+[\s,]+)-", r"\1", line) for line in sections["BRANCH"]]
    model, remarks = powerio.parse(_labelled(lines[:3], sections, revision).encode(), "psse")
    for table, kinds in _COUNTED.items():
        stated, found = sum(len(sections[kind]) for kind in kinds), len(model.get(table, ()))
        if stated != found:
            raise InputError(f"powerio read {found} of its {stated} {table}")
    _mend_generators(model["generators"], sections["GENERATOR"], revision)
    _name_branches(model["branches"], sections)
    draft = powerio.draft_of(model)
    # Its other remarks are on owners, zones, solver settings, and the kinds that are handled here.
    draft.notes += [text for code, text in remarks if "VALUE" in code or "correction table" in text]
    _add_vsc_lines(draft, sections["VSC DC LINE"])
    for device in map(_fields, sections["FACTS DEVICE"]):
        if _number(device, 3, 1):
            draft.remark(f"FACTS device {device[0]}", "its reactive power is left out")
    return draft.network(name)


def _fields(line: str) -> list[str]:
    return [(m[1] or m[2] or m[3] or "").strip() for m in _FIELD.finditer(line.strip())]


def _number(fields: list[str], position: int, usual: float = 0.0) -> float:
    given = fields[position] if position < len(fields) else ""
    try:
        return float(given or usual)
    except ValueError:
        raise InputError(f"{given!r:.40} is not a number, in {' '.join(fields)!r:.60}") from None


def _revision(header: list[str]) -> int:
    if _number(header, 0):
        raise InputError("it holds changes to another case (IC is 1), not a whole one")
    revision = _number(header, 2)
    if revision not in REVISIONS:
        stated = f"revision {revision:g}" if revision else "no stated revision"
        raise InputError(
            f"it is a PSS/E RAW file of {stated}, and revisions {REVISIONS[0]} to {REVISIONS[-1]} "
            "are read; save it as one of them, or convert it with MATPOWER's psse2mpc"
        )
    return int(revision)


def _order(revision: int) -> list[str]:
    return [s for s in _SECTIONS if revision >= 34 or s not in ("SYSTEM-WIDE", _SWITCHES)]


def _sections(lines: list[str], revision: int) -> _Sections:
    """The lines of each section. They come in order, unless a comment names a later one."""
    lines = [line for line in lines if line.strip()]
    order = _order(revision)
    sections: _Sections = defaultdict(list)
    at = int(revision >= 34 and bool(lines) and bool(re.match(r"\s*[1-9]", lines[0])))
    for line in lines:
        if line.strip().upper().partition("/")[0].strip() == "Q":
            return sections
        if not _END.fullmatch(line):
            sections[order[at]].append(line)
            continue
        begun = re.search(r"BEGIN\s+(.*?)\s+DATA", line.upper())
        named = (k for k, s in enumerate(order) if begun and re.fullmatch(_SECTIONS[s], begun[1]))
        at = min(max(next(named, 0), at + 1), len(order) - 1)
    if at <= order.index("SWITCHED SHUNT") or not _END.fullmatch(lines[-1]):
        raise InputError(f"it ends in its {order[at].lower()} data with no Q: it was cut short")
    return sections


def _labelled(head: list[str], sections: _Sections, revision: int) -> str:
    order, lines = _order(revision), list(head)
    order = order[: order.index("GNE DEVICE") + 1]
    for section, following in pairwise(order):
        lines += [*sections[section], f"0 / END OF {section} DATA, BEGIN {following} DATA"]
    return "\n".join([*lines, "Q", ""])


def _refuse_unmodelled(sections: _Sections) -> None:
    found = [f"GNE device {_fields(line)[0]}" for line in sections["GNE DEVICE"][:1]]
    for device in map(_fields, sections["FACTS DEVICE"]):
        if _number(device, 2) and _number(device, 3, 1):
            found.append(f"series FACTS device {device[0]}")
    for machine in map(_fields, sections["INDUCTION MACHINE"]):
        if _number(machine, 2, 1):
            found.append(f"the induction machine at bus {machine[0]}")
    lines = sections["MULTI-TERMINAL DC"]
    while lines:
        head = _fields(lines[0])
        if _number(head, 4):
            found.append(f"multi-terminal DC line {head[0]}")
        lines = lines[1 + sum(abs(int(_number(head, k))) for k in (1, 2, 3)) :]
    if found:
        raise InputError(f"{found[0]} is in service, and its kind is not modelled")


def _mend_generators(units: list[dict[str, Any]], lines: list[str], revision: int) -> None:
    limit = 17 if revision >= 35 else 16
    for unit, fields in zip(units, map(_fields, lines), strict=True):
        unit["name"] = f"{unit['bus']}_{fields[1] if fields[1:] and fields[1] else 1}"
        for key, position in (("qmax", 4), ("qmin", 5), ("pmax", limit), ("pmin", limit + 1)):
            unit[key] = _number(fields, position, _WIDEST if "max" in key else -_WIDEST)


def _name_branches(branches: list[dict[str, Any]], sections: _Sections) -> None:
    """By their buses and circuit. The lines come first, then the two-winding transformers."""
    circuits = [[*_fields(line), "", ""][2] for line in sections["BRANCH"]]
    lines, at = sections["TRANSFORMER"], 0
    while at < len(lines):
        first = [*_fields(lines[at]), "", ""]
        circuits += [] if _number(first, 2) else [first[3]]
        at += 5 if _number(first, 2) else 4
    if len(circuits) != len(branches):
        raise InputError(f"powerio read {len(branches)} of its {len(circuits)} branches")
    for branch, circuit in zip(branches, circuits, strict=True):
        branch["name"] = f"{branch['from']}_{branch['to']}_{circuit or 1}"


def _add_vsc_lines(draft: Draft, lines: list[str]) -> None:
    """Each is held at its schedule, which one converter states as what it feeds the AC grid."""
    for at in range(0, len(lines), 3):
        head, *ends = map(_fields, lines[at : at + 3])
        label = f"VSC DC line {head[0]}"
        with malformed(label):
            controls = [_number(end, 1) for end in ends]
            if not _number(head, 1, 1) or 0 in controls:
                continue
            if sorted(controls) != [1, 2]:
                raise InputError("one converter must hold the voltage, and the other the power")
            voltage, power = ends if controls[0] == 1 else ends[::-1]
            fed, kv = _number(power, 3), _number(voltage, 3)
            amperes = 1000 * abs(fed) / kv
            kilowatts = (max(_number(e, 5) + _number(e, 6) * amperes, _number(e, 7)) for e in ends)
            loss = sum(kilowatts) / 1000 + _number(head, 2) * (amperes / 1000) ** 2
            start, end = (voltage, power) if fed > 0 else (power, voltage)
            sent = abs(fed) + (loss if fed > 0 else 0)
            if not math.isfinite(loss) or loss > sent > 0:
                raise InputError(f"it would lose {loss:g} MW of {sent:g} MW")
            draft.add(
                "dc_lines",
                name=head[0],
                from_bus=int(start[0]),
                to_bus=int(end[0]),
                **dict.fromkeys(("p", "pmin", "pmax"), sent),
                loss0=loss,
                qmax_from=_number(start, 11, _WIDEST),
                qmin_from=_number(start, 12, -_WIDEST),
                qmax_to=_number(end, 11, _WIDEST),
                qmin_to=_number(end, 12, -_WIDEST),
            )
            draft.remark(label, SCHEDULED)
