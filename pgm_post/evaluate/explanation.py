"""Why one reading of a lattice beat another."""

import math
from dataclasses import dataclass

from pgm_post.errors import Error
from pgm_post.evaluate.metrics import first_choice
from pgm_post.evaluate.text_table import printable, table
from pgm_post.lattice import Lattice
from pgm_post.model import Model


@dataclass(frozen=True)
class Account:
    """The log score that the evidence and each factor give one text."""

    text: str
    probability: float
    scores: dict[str, float]


@dataclass(frozen=True)
class Explanation:
    """`readings` holds the winner and, if there is one, its rival."""

    id: str | int | None
    recogniser: str
    truth: str | None
    readings: list[Account]

    def __str__(self) -> str:
        accounts = dict(zip(("winner", "rival"), self.readings, strict=False))
        texts = {"record": self.id, "truth": self.truth, "recogniser": self.recogniser}
        texts |= {role: account.text for role, account in accounts.items()}
        lines = [f"{k:<12}{printable(str(text))}" for k, text in texts.items() if text is not None]

        paired = len(accounts) > 1
        rows = [["", *accounts, "lead" * paired]]
        for name in [*self.readings[0].scores, None]:
            scores = [_score(account, name) for account in self.readings]
            label = "total" if name is None else name if name == "evidence" else f"factor {name}"
            lead = f"{scores[0] - scores[-1]:+z.2f}" if paired else ""
            rows.append([label, *(f"{score:z.2f}" for score in scores), lead])
        rows.append(["probability", *(f"{a.probability:.4g}" for a in self.readings), ""])
        return "\n".join([*lines, "", table(rows)])


def explain(model: Model, lattice: Lattice, against: str | None = None) -> Explanation:
    """The best reading beside the runner-up, or beside the text `against`."""
    (readings,) = model.decode([lattice], top=2)
    if not readings:
        reason = readings.reason or ""
        raise Error(reason if readings.malformed else lattice.placed(reason))
    probabilities = [(reading.text, reading.probability) for reading in readings]
    if against is not None:
        (score,) = model.decoder.score([lattice], [against])
        if score == -math.inf:
            cause = "its length, the candidates or a rule exclude it"
            raise Error(lattice.placed(f"the model cannot read {against!r} here: {cause}"))
        probabilities[1:] = [(against, math.exp(score))]
    accounts = [Account(text, p, model.decoder.explain(lattice, text)) for text, p in probabilities]
    own = first_choice(lattice, model.structure.separator)
    return Explanation(lattice.id, own, lattice.truth, accounts)


def _score(account: Account, name: str | None) -> float:
    return sum(account.scores.values()) if name is None else account.scores[name]
