"""From the findings' tests to verdicts, and the answers to what the paper leaves open."""

import itertools

from av_gym._experiments.study.evidence import Truth
from av_gym._experiments.study.experiments import DEMANDS, LAYOUTS, STATED_DEMAND, Point, Results
from av_gym._experiments.study.findings import FINDINGS, spike

HOLDS, FAILS, ELSEWHERE, INCONCLUSIVE = "holds", "does not hold", "holds under other settings", "inconclusive"


def _by_demand(truths: dict[float, Truth], words: tuple[str, str, str]) -> str:
    """As in "holds at 15%, 20%; unsettled at 10%", with words for yes, unsettled and no."""
    groups = [[f"{demand:.0%}" for demand, own in truths.items() if own == truth] for truth in reversed(Truth)]
    return "; ".join(f"{word} at {', '.join(own)}" for word, own in zip(words, groups, strict=True) if own)


def judge(data: Results) -> list[dict[str, str]]:
    verdicts = []
    for finding in FINDINGS:
        truth, evidence = finding.check(data, STATED_DEMAND)
        verdict = {Truth.YES: HOLDS, Truth.UNSETTLED: INCONCLUSIVE, Truth.NO: FAILS}[truth]
        if truth != Truth.YES and finding.by_demand:
            truths = {demand: finding.check(data, demand)[0] for demand in DEMANDS}
            best = max((demand for demand in DEMANDS if demand != STATED_DEMAND), key=lambda demand: truths[demand])
            evidence = f"by demand: {_by_demand(truths, ('holds', 'unsettled', 'fails'))}. At 5%, {evidence}"
            if truths[best] != Truth.NO:
                evidence += f". At {best:.0%}, {finding.check(data, best)[1]}"
                verdict = ELSEWHERE if (truth, truths[best]) == (Truth.NO, Truth.YES) else INCONCLUSIVE
        verdicts.append({"claim": finding.claim, "verdict": verdict, "test": finding.test, "evidence": evidence})
    return verdicts


def open_questions(heuristic: Results, rejecting: Results) -> list[dict[str, str]]:
    answers = {
        "Does strategic rejection remove the spike at 2 to 4 depots?": _spike_removed(heuristic, rejecting),
        "Does it change the best layout?": _best_changed(heuristic, rejecting),
    }
    return [{"question": question, "answer": answer} for question, answer in answers.items()]


def _spike_removed(heuristic: Results, rejecting: Results) -> str:
    before, after = ({demand: spike(data, demand)[0] for demand in DEMANDS} for data in (heuristic, rejecting))
    left = {after[demand] for demand in DEMANDS if before[demand] == Truth.YES}
    if max(before.values()) == Truth.NO:
        verdict = "There is none to remove."
    elif {Truth.YES, Truth.NO} <= left:
        verdict = "In part."
    else:
        verdict = "Yes." if left == {Truth.NO} else "No." if left == {Truth.YES} else "Inconclusive."
    old, new = (_by_demand(truths, ("present", "unsettled", "absent")) for truths in (before, after))
    return f"{verdict} By demand, the heuristic's spike is {old}. The priced rule's is {new}."


def _contenders(data: Results, patience: int, demand: float) -> list[int]:
    """The numbers of depots that no other number is settled to be cheaper than."""
    own = [Point(depots, patience, demand) for depots in LAYOUTS]
    return [point.depots for point in own if all(data.cheaper(other, point) != Truth.YES for other in own)]


def _best_changed(heuristic: Results, rejecting: Results) -> str:
    settings, changes, same = list(itertools.product((3, 10), DEMANDS)), [], 0
    for patience, demand in settings:
        old, new = (_contenders(data, patience, demand) for data in (heuristic, rejecting))
        same += old == new and len(old) == 1
        if not set(old) & set(new):
            before, after = (" or ".join(map(str, counts)) for counts in (old, new))
            changes.append(f"from {before} to {after} at patience {patience} and demand {demand:.0%}")
    if same == len(settings):
        return "No."
    rest = f"stays in {same}, and is unsettled in {len(settings) - same - len(changes)}"
    if not changes:
        return f"Inconclusive. Of {len(settings)} settings, the best number of depots {rest}."
    moves = "; ".join(changes)
    return f"Yes, in {len(changes)} of {len(settings)} settings; it {rest}. The best number of depots goes {moves}."
