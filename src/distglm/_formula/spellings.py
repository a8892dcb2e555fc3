"""What to write instead of the R and Python spellings that the language does not have."""

import difflib
from collections.abc import Collection

_SHRUNK = "For effects that are shrunk by group, write (1 | g) in a GAM, with its brackets."
CONTRASTS = "Categories use treatment coding; choose its reference with C(g, ref='level')."

#: Advice on a token that cannot stand where it does.
SYMBOLS = {
    **dict.fromkeys(("&&", "and"), "Write & for 'and'."),
    **dict.fromkeys(("||", "or"), "Write | for 'or'."),
    "not": "Write ! for 'not'.",
    "in": "Write x %in% c(1, 2).",
    "is": "Write is.na(x), or == to compare.",
    "=": "Write == to compare, and ~ between the response and the terms.",
    "<>": "Write != for 'not equal'.",
    "=>": "Write >= for 'at least'.",
    "=<": "Write <= for 'at most'.",
    "~": "A formula has one ~, between the response and the terms.",
    "$": "Name the column alone: x, not data$x.",
    "::": "Name the function alone, without its package.",
    "%*%": "Write the sum of products itself, as in I(2 * a + 3 * b).",
    **dict.fromkeys(("%>%", "|>"), "Write f(x) for a pipe."),
    **dict.fromkeys(("%nin%", "%notin%"), "Write !(x %in% c(1, 2))."),
    "%between%": "Write x >= a & x <= b.",
    **dict.fromkeys(("if", "else"), "Write ifelse(test, yes, no)."),
    **dict.fromkeys(("lambda", "for"), "Define a function beforehand, and call it by its name."),
    **dict.fromkeys("\"'`", "The quote is never closed."),
    **dict.fromkeys("“”„‘’", "Use plain quotes."),
    **dict.fromkeys("−–—", "Use a plain minus sign."),
    **dict.fromkeys("∼˜", "Use a plain ~."),
    **dict.fromkeys(")]}", "Check the brackets, and that each operator has its operands."),
    ",": "Terms are joined by +.",
    "×": "Write * for a product.",
}
SEVERAL_PARTS = f"For 'or' write I(a | b). {_SHRUNK}"
#: Advice on mgcv's ``bs=``, and on its other options of a smooth term.
SMOOTHS = {
    **dict.fromkeys(("re", "fs"), "Write it as s(x, g, bs='re') or s(x, g, bs='fs')."),
    "sz": "Write s(x) + s(x, g, bs='fs'), or g + s(x) + s(x, by=ordered(g)).",
    "bs": "Write bs='ps' for B-splines, or bs='cr' for a penalty on the second derivative.",
    "ds": "Write bs='tp', with m= for the order of its penalty.",
    "ad": "No smoothing is adaptive. Transform the column so that the curve varies evenly.",
    "mrf": "Use dg.terms.Categorical(region, penalty=NetworkRidge(...)).",
    "gp": "Use dist(x, z) for a kernel of distances.",
    "sos": "Write s(x, y, z) of the points' three coordinates in space.",
    **dict.fromkeys(("so", "sf", "sw"), "Use a Distance term whose metric is a ShortestPath."),
}
OPTIONS = {
    "df": "Write dof= for the degrees of freedom, or k= for the number of knots.",
    "knots": "Only a cubic s(x) takes them. Write k= for their number, or cyclic= for a period.",
    "pc": "A smooth has a mean of zero. Subtract its value at that point from predict_terms().",
    "xt": "Leave it out: a thin plate spline is built on at most 2,000 points, always the same.",
    "mc": "Only ti() has margins to centre.",
    "np": "A margin of one column is always measured by its values, as under np=TRUE.",
    "sp": "Write lam= to fix the smoothing of this term.",
    "id": "This term has smoothing of its own, unless lam= fixes it.",
    "fx": "Write lam=0 for no smoothing.",
}

_EQUIVALENTS = {
    ("t2",): "Use te(), or ti() for each main effect and interaction.",
    ("lo", "loess", "pspline", "pb", "ps", "cs", "sm"): "Use s(x) in a GAM.",
    ("rcs", "nsk", "naturalSpline"): "Use ns(x, df=4) for a natural cubic spline.",
    ("bSpline", "lsp", "lspline"): "Use bs(x, knots=c(...)), with degree=1 for straight pieces.",
    ("pol", "polym"): "Use poly(x, 2), or poly(x, 2) * poly(z, 2) for two columns.",
    ("if_else", "fifelse", "case_when", "recode", "switch", "replace", "where"): (
        "Use ifelse(test, yes, no), nested if need be."
    ),
    ("coalesce", "replace_na"): "Use ifelse(is.na(x), value, x).",
    ("between",): "Write I(x >= a & x <= b).",
    ("is.element", "match"): "Write I(x %in% c(1, 2)).",
    ("isTRUE",): "Write I(x %in% TRUE).",
    ("not",): "Write !x.",
    ("complete.cases", "na.omit"): "Rows with missing values are dropped already; see is.na().",
    ("paste", "paste0"): "Use interaction(a, b) for the combinations of categories.",
    ("fct_relevel", "reorder"): "Use relevel(g, ref='level') or factor(g, levels=c(...)).",
    ("droplevels", "as_factor", "fct_drop", "strat", "strata", "catg"): "Use factor(g).",
    ("contrasts", "Sum", "Helmert", "Poly", "Diff"): CONTRASTS,
    ("findInterval", "cut2", "cut_width", "cut_interval"): "Use cut(x, breaks).",
    ("ntile", "cut_number", "qcut"): (
        "Use cut(x, quantile(x, c(0, 0.5, 1)), include.lowest=TRUE), with your own shares."
    ),
    ("rowSums", "rowMeans"): "Write the sum itself, as in I(a + b).",
    ("standardize", "standardise", "zscore"): "Use scale(x).",
    ("std", "stdev"): "Use sd(x).",
    ("range",): "Use min(x) and max(x).",
    ("IQR",): "Write quantile(x, 0.75) - quantile(x, 0.25).",
    ("signif",): "Use round(x, digits).",
    ("ln",): "Use log(x).",
    ("logit",): "Use qlogis(p).",
    ("expit", "inv.logit", "invlogit"): "Use plogis(x).",
    ("pow", "power"): "Write I(x ^ 2).",
    ("list", "rep"): "Write the values out, as in c(1, 2).",
    ("difftime",): "Write I(end - start), which is in days.",
    ("year", "month", "day", "hour"): "Write it as in pandas, such as I(date.dt.month).",
    ("nchar",): "Write it as in pandas: name.str.len().",
    ("substr", "substring"): "Write it as in pandas, such as name.str[0:2].",
    ("grepl", "startsWith", "str_detect"): "Write it as in pandas: name.str.contains('text').",
    ("tolower", "toupper"): "Write it as in pandas, such as name.str.lower().",
    ("Q", "get"): "Put backticks round the column's name.",
    ("weights", "trials"): "Pass weights as an argument, or write cbind(successes, failures).",
    ("Error", "Condition", "random", "re", "frailty", "cluster"): _SHRUNK,
    ("Surv",): "There are no survival models; a Poisson one takes offset(log(time)).",
    ("rank", "lag", "lead", "diff", "cumsum", "ave", "length", "rev", "sort", "jitter"): (
        "It has no value for a new row alone. Compute that column beforehand."
    ),
}
_FUNCTIONS = {name: advice for names, advice in _EQUIVALENTS.items() for name in names}
#: Shorter names resemble too many others for a guess to help.
_SHORTEST_GUESS = 3


def advice_on_function(name: str, known: Collection[str]) -> str:
    """A sentence on what to write instead of the unknown function ``name``."""
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    if name.startswith("contr."):
        return CONTRASTS
    longer = [other for other in known if len(other) >= _SHORTEST_GUESS]
    anagrams = [other for other in longer if sorted(other) == sorted(name)]
    alike = [other for other in known if other.casefold() == name.casefold() or other in anagrams]
    if close := alike or difflib.get_close_matches(name, longer, n=1, cutoff=0.75):
        return f"Did you mean {close[0]!r}?"
    return "Define it where the model is fitted, or compute that column beforehand."
