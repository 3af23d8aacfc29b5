"""Invent the tutorial's catalogue of part numbers, and a recogniser's guesses at them.

python -m training.data.part_numbers docs/examples
"""

import json
import math
import random
import sys
from pathlib import Path

# Each family has its own series of numbers, and comes in one material.
FAMILIES = {
    "BT": ("14", "S"),
    "BR": ("27", "B"),
    "GT": ("58", "R"),
    "GR": ("36", "P"),
    "NT": ("47", "Z"),
    "PN": ("09", "S"),
    "RN": ("15", "B"),
    "SP": ("28", "Z"),
}
LOOK_ALIKES = ["0OD", "1I7", "5S6", "8B3", "2Z7", "6G0", "49A", "PRB", "NMH", "T7I", "389"]
NEW_PARTS = 0.15


def invent(rng: random.Random) -> str:
    family = rng.choice(list(FAMILIES))
    series, material = FAMILIES[family]
    return f"{family}{rng.choice(series)}{rng.randrange(100):02}{rng.choice('05')}{material}"


def guess(character: str, rng: random.Random) -> list[tuple[str, float]]:
    group = rng.choice([group for group in LOOK_ALIKES if character in group])
    odds = {label: math.exp(rng.gauss(3.6 * (label == character), 1.5)) for label in group}
    ranked = sorted(odds, key=odds.__getitem__, reverse=True)
    return [(label, round(odds[label] / sum(odds.values()), 2)) for label in ranked]


def main(folder: Path) -> None:
    rng = random.Random(0)
    catalogue = sorted({invent(rng) for _ in range(420)})
    (folder / "parts.txt").write_text("".join(f"{part}\n" for part in catalogue))
    for name, count in (("calibration", 60), ("test", 240)):
        with (folder / f"parts-{name}.jsonl").open("w") as file:
            for number in range(1, count + 1):
                truth = invent(rng) if rng.random() < NEW_PARTS else rng.choice(catalogue)
                positions = [guess(character, rng) for character in truth]
                record = {"id": f"{name}-{number}", "truth": truth, "positions": positions}
                print(json.dumps(record, separators=(",", ":")), file=file)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
