"""Ask a causal language model how much likelier a text becomes if a few words are replaced.

A window of the text and all its branches go through the model as one tree of tokens, so the words
before a branch are read once.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import torch

from pgm_post.errors import Error

_BEFORE, _AFTER = 60, 7  # characters of context, at least
_WINDOW, _TOKENS = 700, 1500  # characters with questions in one tree; tokens in one batch
_BROKEN = re.compile(r"(?<=[^\W\d_])[-¬]\s+(?=[a-zß-ÿ])")


class Question(NamedTuple):
    """The `rivals` for the characters `start` to `end` of a text."""

    start: int
    end: int
    rivals: Sequence[str]


class _Tree(NamedTuple):
    """Token n follows token `parents[n]`. Each pair of tips is a rival's and the text's own."""

    tokens: list[int]
    parents: list[int]
    tips: list[int]


@lru_cache(maxsize=1)
def opened(name: str, device: torch.device) -> tuple[Any, Any]:
    """The tokeniser and the model. Only safetensors are read, and no code of the model's is run."""
    try:
        import transformers
    except ImportError:
        raise Error("a neural language model needs `pip install 'pgm-post[neural]'`") from None
    if name.startswith(("/", ".", "~")) and not Path(name).is_dir():
        raise Error(f"{name}: no such folder of a language model")
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    halves = device.type == "cuda" or getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    try:
        tokeniser = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
        model = transformers.AutoModelForCausalLM.from_pretrained(
            name, use_safetensors=True, trust_remote_code=False
        )
    except Exception as error:  # The hub's client, JSON and safetensors each raise their own.
        cause = str(error).strip().split("\n")[0][:200]
        raise Error(f"{name}: cannot be opened as a causal language model: {cause}") from None
    model = torch.nn.Module.to(model, device, torch.bfloat16 if halves else torch.float32)
    return tokeniser, model.eval()


def gains(
    name: str, device: torch.device, documents: Sequence[tuple[str, Sequence[Question]]]
) -> Iterator[list[float]]:
    """For each question, log P(the text with each rival) - log P(the text)."""
    if not any(asked for _, asked in documents):
        return
    tokeniser, model = opened(name, device)
    trees = [_tree(tokeniser, text, run) for text, asked in documents for run in _runs(asked)]
    scores: list[float] = []
    first = 0
    for last in range(1, len(trees) + 1):
        sizes = [len(tree.tokens) for tree in trees[first : last + 1]]
        if last == len(trees) or len(sizes) * max(sizes) > min(_TOKENS, 1.3 * sum(sizes)):
            scores += _scores(model, trees[first:last])
            first = last
    pairs = iter(scores)
    for question in (question for _, asked in documents for question in asked):
        yield [next(pairs) - next(pairs) for _ in question.rivals]


def _runs(questions: Sequence[Question]) -> Iterator[list[Question]]:
    run: list[Question] = []
    for question in questions:
        if run and (
            question.end - run[0].start > _WINDOW or question.start - run[-1].end > _BEFORE
        ):
            yield run
            run = []
        run.append(question)
    if run:
        yield run


def _tree(tokeniser: Any, text: str, questions: Sequence[Question]) -> _Tree:
    def gap_after(at: int) -> int:
        gap = re.compile(r"(?<![-¬])\s").search(text, at, at + 40)
        return gap.start() if gap else min(at + 40, len(text))

    begin = questions[0].start - _BEFORE
    begin = min(gap_after(begin), questions[0].start) if begin > 0 else 0
    texts = []
    for start, end, rivals in questions:
        before, after = text[begin:start], text[end : gap_after(end + _AFTER)]
        texts += [before + own + after for rival in rivals for own in (rival, text[start:end])]
    flowing = [" ".join(_BROKEN.sub("", each).split()) for each in texts]
    opening = (
        tokeniser.bos_token_id if tokeniser.bos_token_id is not None else tokeniser.eos_token_id
    )
    tree, children = _Tree([opening or 0], [0], []), dict[tuple[int, int], int]()
    for tokens in tokeniser(flowing, add_special_tokens=False, split_special_tokens=True).input_ids:
        node = 0
        for token in tokens:
            if (node, token) not in children:
                children[node, token] = len(tree.tokens)
                tree.tokens.append(token)
                tree.parents.append(node)
            node = children[node, token]
        tree.tips.append(node)
    return tree


@torch.no_grad()
def _scores(model: Any, trees: Sequence[_Tree]) -> list[float]:
    """The log probability of the tokens up to each tip."""
    size = max(len(tree.tokens) for tree in trees)
    tokens, parents = (
        torch.tensor([tree[n] + [0] * (size - len(tree.tokens)) for tree in trees]) for n in (0, 1)
    )
    sees = torch.eye(size, dtype=torch.bool).repeat(len(trees), 1, 1)
    for own, tree in zip(sees.numpy(), trees, strict=True):
        for node, parent in enumerate(tree.parents):
            own[node] |= own[parent]
    tokens, parents, sees = (each.to(model.device) for each in (tokens, parents, sees))
    mask = torch.where(sees, 0, torch.finfo(model.dtype).min).to(model.dtype)[:, None]
    logits = model(
        tokens, attention_mask=mask, position_ids=sees.sum(2) - 1, use_cache=False
    ).logits
    scores: list[float] = []
    for n, tree in enumerate(trees):
        totals = logits[n].float().logsumexp(1)
        each = logits[n, parents[n], tokens[n]].float() - totals[parents[n]]
        scores += (sees[n, tree.tips, 1:].float() @ each[1:]).tolist()
    return scores
