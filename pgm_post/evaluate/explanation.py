"""Why one reading of a lattice beat another."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from pgm_post.decoding.decoder import Decoder
from pgm_post.errors import Error
from pgm_post.evaluate.metrics import first_choice
from pgm_post.evaluate.text_table import printable, table
from pgm_post.lattice import FIELD_SEPARATOR, Lattice
from pgm_post.model import Model
from pgm_post.model_parts import factor_name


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
        shown = {
            k: str(t).replace(FIELD_SEPARATOR, " | ") for k, t in texts.items() if t is not None
        }
        lines = [f"{role:<12}{printable(text)}" for role, text in shown.items()]

        paired = len(accounts) > 1
        rows = [["", *accounts, "lead" * paired]]
        for name in [*self.readings[0].scores, None]:
            scores = [_score(account, name) for account in self.readings]
            label = (
                "total"
                if name is None
                else name
                if name == "evidence" or name.startswith("rule ")
                else f"factor {name}"
            )
            lead = f"{scores[0] - scores[-1]:+z.2f}" if paired else ""
            rows.append([label, *(f"{score:z.2f}" for score in scores), lead])
        rows.append(["probability", *(f"{a.probability:.4g}" for a in self.readings), ""])
        return "\n".join([*lines, "", table(rows)])


def explain(model: Model, lattice: Lattice, against: str | Mapping | None = None) -> Explanation:
    """The best reading beside the runner-up, or beside `against`: a text, or a form's values."""
    decoder = model.decoder
    (readings,) = model.decode([lattice], top=2)
    if not readings:
        reason = readings.reason or ""
        raise Error(reason if readings.malformed else lattice.placed(reason))
    accounts = [_account(decoder, lattice, one.text, one.probability) for one in readings]
    if against is not None:
        text = decoder.prepared(replace(lattice, truth=against)).truth
        (score,) = decoder.score([lattice], [text])
        accounts[1:] = [_account(decoder, lattice, text, math.exp(score), score > -math.inf)]
    seen = decoder.prepared(lattice) if lattice.fields else lattice
    return Explanation(lattice.id, first_choice(seen, decoder.separator), seen.truth, accounts)


def _account(
    decoder: Decoder, lattice: Lattice, text: str, probability: float, possible: bool = True
) -> Account:
    """Where a text is ruled out, each factor and rule is asked alone, to show which did it."""
    rules = [node for node, _ in decoder.structure.rules]
    if possible:
        scores = decoder.explain(lattice, text) | {f"rule {node}": 0.0 for node in rules}
        return Account(text, probability, scores)
    free = decoder.with_rules(())
    scores = free.explain(lattice, text, [])
    if scores["evidence"] == -math.inf:
        cause = "its length or the candidates exclude it"
        raise Error(lattice.placed(f"the model cannot read {text!r} here: {cause}"))
    for name in map(factor_name, decoder.factors):
        own = [factor for factor in decoder.factors if factor_name(factor) == name]
        scores[name] = free.explain(lattice, text, own).get(name, -math.inf)
    for node in rules:
        obeyed = decoder.with_rules([node]).explain(lattice, text, [])["evidence"] > -math.inf
        scores[f"rule {node}"] = 0.0 if obeyed else -math.inf
    return Account(text, probability, scores)


def _score(account: Account, name: str | None) -> float:
    return sum(account.scores.values()) if name is None else account.scores.get(name, 0.0)
