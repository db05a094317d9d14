"""The table of tests that every analysis writes: its rows, its columns and its correction."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from bids_physync.methods.fdr import fdr
from bids_physync.methods.outcome import Outcome
from bids_physync.outputs.writer import Columns

Row = dict[str, Any]
ALL = "all"
SCOPE = ("group", "condition", "stimulus")
_POST_HOC = ("tukey_kramer", "games_howell")

TEST_COLUMNS: Columns = {
    "measure": "The column of the metrics that was tested",
    "test": "The test",
    "contrast": "What was compared (first minus second), or what the measure was related to",
    "n": "People in the test",
    "statistic": "t, F, U, W or rho, as the test defines it",
    "df": "Degrees of freedom; of an F test, the numerator's",
    "p": "Uncorrected p, two-sided unless `note` says otherwise; a post hoc p allows for all pairs of groups",
    "p_adjusted": "p after Benjamini-Hochberg correction over the tests of its family",
    "effect_size": "Size of the effect, of the kind in `effect_kind`",
    "bf10": "JZS Bayes factor for an effect against none",
    "factor": "The kind of question: group, condition, stimulus, covariate, mean or measure",
    "first": "The first of two levels compared",
    "second": "The second of two levels compared",
    "group": "The group within which the test was made, or `all`",
    "condition": "The condition within which the test was made, or `all`",
    "stimulus": "The stimulus for which the test was made, or `all`",
    "effect_kind": "Name of the effect size",
    "estimate": "The mean or difference of means in the measure's units, or the correlation",
    "ci_low": "Lower end of the estimate's 95% interval",
    "ci_high": "Upper end of the estimate's 95% interval",
    "df_error": "Degrees of freedom of an F test's denominator",
    "p_smallest": "The smallest p that an exact or resampling test could have given",
    "n_family": "Tests corrected together in `p_adjusted`",
    "reason": "Why the test could not be made",
    "note": "Who was left out, and other cautions",
}


def outcome_row(outcome: Outcome, measure: str, factor: str, contrast: str, **cells: Any) -> Row:
    """One row. `cells` are further columns: `group`, `condition` and `stimulus` are `all` unless given."""
    named = {"measure": measure, "factor": factor, "contrast": contrast}
    return {**asdict(outcome), **named, **dict.fromkeys(SCOPE, ALL), **cells}


def corrected_table(rows: Iterable[Row], by: Sequence[str] = ()) -> pd.DataFrame:
    """The rows as a table with `p_adjusted`.

    A family is one test of one factor over all measures and contrasts, within each level of `by`. Tests of
    single stimuli form a family apart, so that their number does not weaken the main tests.
    """
    names = list(TEST_COLUMNS)
    table = pd.DataFrame(list(rows)).reindex(columns=[*names[:10], *by, *names[10:]])
    table["p"] = table["p"].astype(float)
    # A post hoc p already allows for the other pairs, which leaves the other measures to allow for.
    test = table["test"].mask(table["test"].isin(_POST_HOC), table["contrast"])
    keys = [*(table[name] for name in (*by, "factor")), test, table["stimulus"] == ALL]
    families = table.groupby(keys, dropna=False)["p"]
    table["p_adjusted"] = families.transform(fdr)
    table["n_family"] = families.transform("count").where(table["p"].notna()).astype("Int64")
    for name in ("first", "second", "effect_kind", "reason", "note"):
        table[name] = table[name].astype(object).mask(table[name] == "")
    return table
