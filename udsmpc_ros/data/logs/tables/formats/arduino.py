"""Arduino's serial monitor, `10:00:00.100 -> 1.5,2`, and its plotter's `speed:1.5,pwm:2`."""

import re
from collections import Counter

_STAMP = re.compile(r"\s*(\d\d:\d\d:\d\d[.,]\d+) ->\s?")
_PAIR = re.compile(
    r"([A-Za-z_][^,;:=\t]*?)\s*[:=]\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?|nan|ovf|-?inf)(?![\d:])"
)
# The lines by which a file's form is judged. That reaches past a preamble, and stays quick.
_LOOK_AHEAD = 200
# A label on fewer than this share of the lines is a torn one, or a message.
_USUAL = 0.05


def plain_table(text: str) -> str:
    """The same lines with stamps and labels as columns. Any other text stays as it is."""
    sample = [line for line in text[: 1000 * _LOOK_AHEAD].split("\n")[:_LOOK_AHEAD] if line.strip()]
    is_stamped = 2 * sum(bool(_STAMP.match(line)) for line in sample) > len(sample)
    is_labelled = 2 * sum(_is_labelled(_STAMP.sub("", line)) for line in sample) > len(sample)
    if not (is_stamped or is_labelled):
        return text
    stamps, lines = [], []
    for line in text.split("\n"):
        stamp = _STAMP.match(line)
        stamps.append(stamp[1].replace(",", ".") if stamp else "")
        lines.append(line[stamp.end() :] if stamp else line)
    rows = (
        _by_label(lines)
        if is_labelled
        else [re.split(r"\s*[,;\t]\s*|\s+", line.strip()) for line in lines]
    )
    if is_labelled:
        stamps.insert(0, "")
    if is_stamped:
        rows = [
            [stamp if _has_number(row) else "time", *row] if any(row) else []
            for stamp, row in zip(stamps, rows)
        ]
    return "\n".join("\t".join(row) for row in rows)


def _is_labelled(line: str) -> bool:
    """Whether a line holds labelled numbers, and no others."""
    rest, pairs = _PAIR.subn("", line)
    return pairs > 0 and not re.search(r"\d", rest)


def _has_number(row: list[str]) -> bool:
    return any(re.match(r"[-+]?\.?\d", cell) for cell in row)


def _by_label(lines: list[str]) -> list[list[str]]:
    """A header, and a row for each round of the labels, which may take several lines."""
    spellings: dict[str, str] = {}
    pairs = [
        [
            (spellings.setdefault(label.strip().casefold(), label.strip()), value)
            for label, value in _PAIR.findall(line)
        ]
        for line in lines
    ]
    counts = Counter(label for own in pairs for label, _ in own)
    # The order is that of the fullest line, since the first may have lost its start.
    fullest = max(pairs, key=lambda own: sum(counts[label] for label, _ in own))
    usual = [
        label
        for label in (*dict(fullest), *counts)
        if counts[label] > _USUAL * max(counts.values())
    ]
    labels = list(dict.fromkeys(usual))
    is_spread = len(fullest) < len(labels)
    rows, last = [labels], len(labels)
    current: list[str] = []
    for own in pairs:
        places = [(labels.index(label), value) for label, value in own if label in labels]
        if places and not (is_spread and places[0][0] > last):
            current = [""] * len(labels)
            rows.append(current)
        else:
            rows.append([])  # So that each line keeps its number and its stamp.
        for last, value in places:
            current[last] = value
    return rows
