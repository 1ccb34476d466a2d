"""What a study shows, in sentences that claim no more than the tests do."""

import numpy as np
import pandas as pd

from pymg_studies.analysis.scored import ScoredStudy
from pymg_studies.analysis.statistics import (
    ALPHA,
    FEWEST_BLOCKS,
    TOO_FEW,
    problems_needed,
    runs_needed,
)
from pymg_studies.report import anytime_text, entrants
from pymg_studies.storage.fingerprint import edition_in
from pymg_studies.support.wording import count, gap_text, listed, number

_MOST_PROBLEMS_TOLD = 5
_MOST_SKIPS_TOLD = 5
_MOST_RIVALS_TOLD = 3


def verdict(results: ScoredStudy) -> list[str]:
    problems = results.problems
    if not problems:
        return ["No run has a result yet.", *_caveats(results)]
    if len(problems) <= _MOST_PROBLEMS_TOLD:
        each = [on_problem(results, problem) for problem in problems]
    else:
        each = _who_leads_where(results.complete, results.complete.problems)
    if any(scorer.card.family for scorer in results.scorers.values()):
        each = anytime_text.headline(results) + each
    archive = anytime_text.about_archive(results)
    overall = [*_overall(results), *_pair_by_pair(results)]
    return [*overall, *each, *_left_out(results), *archive, *_fairness(results), *_caveats(results)]


def leaders(results: ScoredStudy, problem: str) -> list[str]:
    """The algorithms whose runs have the best mean rank."""
    ranks = results.summary.loc[problem, "mean_rank"]
    return list(ranks.index[ranks == ranks.min()])


def against_leader(results: ScoredStudy, problem: str) -> pd.DataFrame:
    """Each other algorithm's test against the first leader, indexed by algorithm."""
    tests = results.all_comparisons
    chosen = (tests["problem"] == problem) & (tests["rival"] == leaders(results, problem)[0])
    return tests[chosen].set_index("algorithm")


def on_problem(results: ScoredStudy, problem: str) -> str:
    return _lead(results, problem) + _by_igd_plus(results, problem)


def _by_igd_plus(results: ScoredStudy, problem: str) -> str:
    """A sentence if the second measure of fronts puts another algorithm first."""
    runs = results.runs_by_igd_plus
    runs = runs[runs["problem"] == problem]
    if not runs["feasible"].any():
        return ""
    ranks = runs.groupby("algorithm", sort=False)["rank"].mean()
    first = list(ranks.index[ranks == ranks.min()])
    if set(first) & set(leaders(results, problem)):
        return ""
    return f" By IGD+, {listed(first)} did best instead."


def _lead(results: ScoredStudy, problem: str) -> str:
    summary, first = results.summary.loc[problem], leaders(results, problem)
    if summary["failed"].sum() == summary["runs"].sum():
        return f"On {problem}, every run failed."
    runs = results.runs_of(problem)
    if not summary["feasible"].any():
        if runs.loc[runs["algorithm"].isin(first), "beats_bound"].any():
            return f"On {problem}, no run has a result that can be trusted."
        return f"On {problem}, no run found a feasible point; {listed(first)} came closest."
    result = _result(results, problem, summary.loc[first[0]])
    if len(summary) == 1:
        return f"On {problem}, {first[0]} ran alone, with {result}."
    lead = "did best" if len(first) == 1 else "did equally well"
    medians = summary["median"] * (-1 if results.scorers[problem].card.n_objectives > 1 else 1)
    has_better_median = medians[medians < medians.fillna(np.inf)[first[0]]].drop(
        first, errors="ignore"
    )
    shown = {number(summary.loc[name, "median"]) for name in [first[0], *has_better_median.index]}
    if len(shown) > 1:
        lead += " by the mean rank of all runs"
        result += f", though {has_better_median.idxmin()} has a better median"
    sentence = f"On {problem}, {listed(first)} {lead}, with {result}."
    outcomes = against_leader(results, problem)["outcome"].drop(first[1:])
    if len(winners := outcomes.index[outcomes == "win"]):
        sentence += f" Head to head, {first[0]} loses significantly to {listed(winners)}."
        outcomes = outcomes.drop(winners)
    if outcomes.empty or (outcomes == TOO_FEW).all():
        return sentence
    if (outcomes == "loss").all():
        return f"{sentence} The lead over {_rivals(outcomes.index)} is statistically significant."
    if not (outcomes == "loss").any():
        return f"{sentence} The lead is not statistically significant."
    beaten, close = outcomes.index[outcomes == "loss"], outcomes.index[outcomes != "loss"]
    return (
        f"{sentence} The lead is statistically significant over {_rivals(beaten)}, "
        f"but not over {listed(close)}."
    )


def _rivals(names: pd.Index) -> str:
    return listed(names) if len(names) < 4 else f"{len(names)} rivals"


def _result(results: ScoredStudy, problem: str, row: pd.Series) -> str:
    scorer = results.scorers[problem]
    if np.isnan(row["median"]):
        return f"only {row['feasible']:.0f} of {row['runs']:.0f} runs feasible"
    if scorer.card.n_objectives > 1:
        if np.isnan(row["gap"]):
            return f"a median hypervolume of {number(row['median'], 4)}"
        return f"a median of {1 - row['gap']:.2%} of the reference hypervolume"
    text = f"a median {scorer.card.objective_names[0]} of {number(row['median'])}"
    if np.isnan(row["gap"]) or scorer.gap_is_absolute:
        return text + " (the reference is 0)" * scorer.gap_is_absolute
    if abs(row["gap"]) < 1e-9:
        return f"{text}, which matches the reference"
    side = "above" if row["gap"] > 0 else "below"
    return f"{text}, {gap_text(abs(row['gap']))} {side} the reference"


def _who_leads_where(results: ScoredStudy, problems: list[str]) -> list[str]:
    problems = [name for name in problems if len(results.summary.loc[name]) > 1]
    if not problems:
        return ["No problem has runs of two algorithms, so there is nothing to rank."]
    leads = pd.Series([name for problem in problems for name in results.best_by_median(problem)])
    parts = [f"{name} on {n}" for name, n in leads.value_counts().items()]
    size = count(len(problems), "problem")
    return [f"Best or joint best median, of {size}: {listed(parts)}."] if parts else []


def _overall(results: ScoredStudy) -> list[str]:
    if (test := results.overall) is None:
        return []
    ranks = test.mean_ranks
    first = list(ranks.index[ranks == ranks.min()])
    sentence = (
        f"Over {count(len(test.problems), 'problem')}, {listed(first)} "
        f"{'ranks' if len(first) == 1 else 'rank'} first of {len(ranks)} algorithms, "
        f"with a mean rank of {ranks.min():.2f}."
    )
    if not test.has_enough_blocks:
        return [
            f"{sentence} That is too few problems for Friedman's test, which needs {FEWEST_BLOCKS}."
        ]
    p = f"p = {number(test.p, 2)}"
    if test.p >= ALPHA:
        return [f"{sentence} Friedman's test finds no significant difference overall ({p})."]
    apart = test.apart.loc[first[0]].drop(first)
    behind, close = apart.index[apart], apart.index[~apart]
    ahead = "but no lead exceeds the critical difference"
    if len(behind):
        ahead = f"and the lead over {listed(behind)} exceeds the critical difference"
        ahead += f", but not that over {listed(close)}" if len(close) else ""
    return [f"{sentence} Friedman's test finds that the algorithms differ ({p}), {ahead}."]


def _pair_by_pair(results: ScoredStudy) -> list[str]:
    """The signed-rank tests of the study's first algorithm, and of the leader against the rest."""
    if results.overall is None:
        return []
    ranked, control = list(results.overall.mean_ranks.index), results.control
    if len(results.complete.problems) < (needed := problems_needed(len(ranked) - 1)):
        sentence = f"For {len(ranked)} algorithms, the signed-rank test needs {needed} problems."
        return [sentence] * results.overall.has_enough_blocks
    verbs = {"win": "beats", "loss": "loses to", "tie": "cannot be told from"}
    sentences = []
    for name in dict.fromkeys([control, ranked[0]]) if len(ranked) > 2 else ranked[:1]:
        own, parts = results.signed_ranks(name), []
        own = own[own["rival"] != control] if len(ranked) > 2 else own
        own = own.sort_values("rival", key=lambda names: names.map(ranked.index))
        for outcome, verb in verbs.items():
            rivals = [
                f"{row.rival} ({row.wins}/{row.ties}/{row.losses}, p = {number(row.p_holm, 2)})"
                for _, row in own[own["outcome"] == outcome].iterrows()
            ]
            if len(rivals) > _MOST_RIVALS_TOLD:  # The best of them keeps its numbers.
                rivals[1:] = own.loc[own["outcome"] == outcome, "rival"].iloc[1:]
            parts += [f"{verb} {listed(rivals)}"] if rivals else []
        sentences.append(f"{name} {'; it '.join(parts)}.")
    return [
        "By Wilcoxon's signed-rank test across the problems (wins/ties/losses, and p with Holm's "
        "correction for each one's own tests), " + " ".join(sentences)
    ]


def _left_out(results: ScoredStudy) -> list[str]:
    covered, sentences = results.complete.problems, []
    by_count: dict[int, list[str]] = {}
    for name in results.incomplete:
        own = results.runs.loc[results.runs["algorithm"] == name, "problem"]
        by_count.setdefault(own[own.isin(covered)].nunique(), []).append(name)
    for n, names in by_count.items():
        has, is_left = ("has", "it is") if len(names) == 1 else ("have", "they are")
        sentences.append(
            f"{listed(names)} {has} runs on {n} of the {count(len(covered), 'problem')} that the "
            f"overall figures cover, so {is_left} left out of those figures as incomplete."
        )
    if sentences:
        sentences[-1] += " `pymg report --problem` ranks on other problems."
    if apart := [name for name in results.problems if name not in covered]:
        names = [count(len(apart), "problem")] if len(apart) > 3 else apart
        sentences.append(
            f"The overall ranks leave out {listed(names)}, on which some algorithms have no runs."
        )
    if results.dropped:
        sentences.append(f"This is a selection from the folder, without {listed(results.dropped)}.")
    return sentences


def _fairness(results: ScoredStudy) -> list[str]:
    """Whatever made the contest unequal, or its results doubtful."""
    runs, sentences = results.runs, []
    for problem, part in runs[runs["beats_bound"]].groupby("problem", sort=False):
        bound = listed(map(number, results.scorers[str(problem)].proven_bound))
        sentences.append(
            f"On {problem}, {count(len(part), 'run')} of {listed(part['algorithm'].unique())} beat "
            f"the proven lower bound of {bound}. No feasible point can, so such runs count as "
            "infeasible. Check the problem's constraints and its reference."
        )
    for algorithm, part in runs.groupby("algorithm", sort=False):
        if n_outside := part["evals_outside"].sum():
            sentences.append(
                f"{algorithm} made {n_outside:,} of its {part['evals'].sum():,} evaluations "
                "outside the bounds. Those points count as infeasible."
            )
        outcomes = results.outcomes_of(str(algorithm)).values()
        # They differ only in the budget that the remedy names.
        for warning in sorted({text for outcome in outcomes for text in outcome.warnings})[-1:]:
            sentences.append(f"{algorithm} was held back: {warning}.")
    for old, new in results.superseded.items():
        sentences.append(
            f"{old} was revised during this study. Its runs under that label are of "
            f"{edition_in(results.settings[old])}, and are kept apart from {listed(new)}."
        )
    return sentences + entrants.advantages(results)


def _caveats(results: ScoredStudy) -> list[str]:
    runs, tests, sentences = results.runs, results.all_comparisons, []
    if len(weak := tests[tests["outcome"] == TOO_FEW]):
        needed = runs_needed(tests["problem"].value_counts()[weak["problem"]].max() // 2)
        where = "" if len(weak) == len(tests) else f" on {listed(weak['problem'].unique())}"
        has_overall = results.overall is not None and results.overall.has_enough_blocks
        test = "a significance test" + " on a single problem" * has_overall
        sentences.append(
            f"There are too few runs{where} for {test} to mean anything: "
            f"it takes at least {needed} of each algorithm."
        )
    troubles = {
        "found no feasible point": runs["violation"] > 0,
        "failed": runs["status"] == "failed",
    }
    for trouble, chosen in troubles.items():
        if chosen.any():
            by_algorithm = runs.loc[chosen, "algorithm"].value_counts(sort=False)
            parts = listed(f"{n:,} of {name}" for name, n in by_algorithm.items())
            sentences.append(
                f"{count(chosen.sum(), 'run')} {trouble} ({parts}). Such runs rank last."
            )
    if len(results.skipped):
        sentences.append(f"Skipped: {count(len(results.skipped), 'pair')} that cannot run.")
    if results.damaged:
        sentences.append(f"Left out: {count(len(results.damaged), 'damaged file')}.")
    if results.n_missing:
        sentences.append(
            f"The study is incomplete, with {count(results.n_missing, 'run')} missing. "
            "Run its last command again to finish it."
        )
    return sentences


def about_abandoned(results: ScoredStudy) -> list[str]:
    if not results.abandoned:
        return []
    names = listed(sorted({key.algorithm for key in results.abandoned}))
    return [
        f"An earlier command also asked for {count(len(results.abandoned), 'run')} of {names}, "
        "which were never made."
    ]


def details(results: ScoredStudy) -> list[str]:
    """The reasons behind the caveats."""
    lines, is_archived = [], results.skipped["algorithm"].isin(list(results.archived))
    for algorithm, pairs in results.skipped[~is_archived].groupby("algorithm", sort=False):
        told = [
            f"{algorithm} on {row.problem} was skipped: {row.reason}" for row in pairs.itertuples()
        ]
        if len(told) > _MOST_SKIPS_TOLD:
            told = [f"{told[0]} It was also skipped on {listed(pairs['problem'][1:])}."]
        lines += told
    if len(pairs := results.skipped[is_archived]):
        lines.append(
            f"{listed(pairs['algorithm'].unique())} could not run on some problems: "
            f"{listed(pairs['problem'].unique())}."
        )
    failed = results.runs[results.runs["status"] == "failed"]
    for (problem, algorithm, note), seeds in failed.groupby(
        ["problem", "algorithm", "note"], sort=False
    )["seed"]:
        lines.append(f"{algorithm} on {problem} failed with seed {listed(map(str, seeds))}: {note}")
    return lines + results.damaged
