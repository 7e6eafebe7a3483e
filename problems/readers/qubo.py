"""QUBO and Ising models as text: qbsolv's format, dimod's coordinates, and bare triples."""

import re

from fockstack.problems.problem import Problem
from fockstack.problems.readers.listing import Listing, suffix
from fockstack.problems.readers.quadratic import QuadraticForm

_VARTYPE = r"(?im)^[^\S\n]*+#[^\n]{0,80}?vartype[^\S\n]*+[:=][^\S\n]*+([\w.]++)"
SAYS_ITS_KIND = rf"(?im)^[^\S\n]*+p[^\S\n]++(?:qubo|ising)\b|{_VARTYPE.removeprefix('(?im)')}"
_KINDS = {"binary": "integer", "qubo": "integer", "spin": "spin", "ising": "spin"}


def read_qubo(text: str, listing: Listing) -> Problem:
    """Minimise Σ value·xᵢ·xⱼ over the lines `i j value`, where i = j is a linear term."""
    declared = re.search(_VARTYPE, text)
    kind = declared[1].rpartition(".")[2].lower() if declared else suffix(listing.source)[1:]
    lines = [
        (
            listing.place,
            re.split(r"[\s,;]+" if "." in text or " " not in text else r"[\s;]+|, ", line),
        )
        for line in listing.lines(text, "cC#%")
    ]
    promised, count = None, 0
    if lines and (header := lines[0][1])[0].lower() == "p":
        listing.place = lines.pop(0)[0]
        words = listing.words(" ".join(header), "p qubo TOPOLOGY MOST_NODES NODES COUPLERS")
        kind, promised = words[1].lower(), listing.promise(words[4]) + listing.promise(words[5])
    elif all(len(words) == len(lines) for _, words in lines) and len(lines) > 3:
        count = len(lines)
        lines = [
            (place, [str(i), str(j), word])
            for i, (place, words) in enumerate(lines)
            for j, word in enumerate(words)
        ]
    elif lines and len(lines[0][1]) == 2:
        listing.place, (_, entries) = lines.pop(0)
        promised = listing.promise(entries)
    elif len(lines) == 3 and not declared:
        listing.notice("three lines of three numbers are read as 'i j value', not as a matrix")
    if kind not in _KINDS:
        raise listing.error(
            "the file does not say whether its variables are bits or spins; "
            "begin it with '# vartype=BINARY' or '# vartype=SPIN'"
        )
    terms = []
    for listing.place, words in lines:
        *ends, value = listing.words(" ".join(words), "I J VALUE")
        terms.append(
            ({listing.whole_number(end, "a variable") for end in ends}, listing.weight(value))
        )
    listing.place = ""
    if promised is not None:
        listing.require_count(promised, len(terms), "terms")
    form = QuadraticForm(listing.source)
    numbers = sorted(set(range(count)).union(*(ends for ends, _ in terms)))
    index = {number: form.add_variable(number, _KINDS[kind]) for number in numbers}
    form.terms = [(tuple(index[end] for end in ends), value) for ends, value in terms]
    return form.to_problem()
