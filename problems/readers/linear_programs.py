"""LP and MPS files, read by HiGHS."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fockstack.problems.problem import Problem
from fockstack.problems.readers.listing import Listing
from fockstack.problems.readers.quadratic import QuadraticForm

_KINDS = {
    "kInteger": "integer",
    "kSemiContinuous": "semi-continuous",
    "kSemiInteger": "semi-integer",
}
_SMALLEST_COEFFICIENT = 1e-12  # The least that HiGHS can be told to keep.
_BEYOND_LINEAR = {
    "special ordered sets": r"(?im)^[^\S\n]*+sos[12]?[^\S\n]*+$",
    "quadratic constraints": r"(?m)^QCMATRIX\b|\][^\S\n]*+[<>=]",
    "indicator constraints": r"(?m)^INDICATORS\b|=[^\S\n]*+[01][^\S\n]*+->",
    "general constraints": r"(?im)^[^\S\n]*+(general constraints|gencons)[^\S\n]*+$",
}


def read_lp(text: str, listing: Listing) -> Problem:
    return _read(re.sub(r"\\.*", "", text), listing, "lp", "End")


def read_mps(text: str, listing: Listing) -> Problem:
    return _read(re.sub(r"(?m)^\*.*", "*", text), listing, "mps", "ENDATA")


def _read(text: str, listing: Listing, ending: str, last_word: str) -> Problem:
    if not re.search(rf"(?i)(^|\s){last_word}\s*+\Z", text):
        raise listing.error(f"the file does not close with {last_word}: it may be cut short")
    for name, pattern in _BEYOND_LINEAR.items():
        if re.search(pattern, text):
            raise listing.error(f"the file has {name}, but only linear ones can be expressed")
    model = _parse(text, listing, ending)
    program, form = model.lp_, QuadraticForm(listing.source)
    form.minimise, form.offset = program.sense_.name == "kMinimize", program.offset_
    kinds = [_KINDS.get(kind.name, "continuous") for kind in program.integrality_]
    columns = zip(program.col_names_, program.col_lower_, program.col_upper_, strict=True)
    for i, (name, low, high) in enumerate(columns):
        fixed = low == high and float(low).is_integer()
        form.add_variable(
            name, "integer" if fixed else kinds[i] if kinds else "continuous", low, high
        )
    form.terms = [((i,), float(cost)) for i, cost in enumerate(program.col_cost_) if cost]
    if model.hessian_.dim_:  # The objective has xᵀQx/2, and HiGHS keeps the lower triangle of Q.
        lower = sparse.tril(_matrix(model.hessian_, model.hessian_.dim_))
        for i, j, value in zip(lower.row.tolist(), lower.col.tolist(), lower.data, strict=True):
            form.terms.append(((i, j), value / 2 if i == j else value))
    if program.num_row_ and program.num_col_:
        rows = _matrix(program.a_matrix_, program.num_row_).tolil()
        ends = zip(rows.rows, rows.data, program.row_lower_, program.row_upper_, strict=True)
        form.rows = [(dict(zip(at, a, strict=True)), low, high) for at, a, low, high in ends]
    return form.to_problem()


def _parse(text: str, listing: Listing, ending: str) -> Any:
    """HiGHS reads only files, by their ending. It mends some faults, and says so in its log."""
    import highspy

    with tempfile.TemporaryDirectory() as folder:
        path, log, highs = Path(folder, f"problem.{ending}"), Path(folder, "log"), highspy.Highs()
        path.write_text(text.lstrip("\n") + "\n", encoding="utf-8")
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", _SMALLEST_COEFFICIENT)
        status = highs.readModel(str(path))
        highs.setOptionValue("log_file", "")
        said = log.read_text(encoding="utf-8", errors="replace").replace(str(path), "the file")
    remarks = re.findall(r"(?m)^(?:ERROR|WARNING): *(.*)", said)
    if status == highspy.HighsStatus.kError or any("ignored" in remark for remark in remarks):
        reasons = "; ".join(remarks[:3])[:300]
        raise listing.error(f"the file is not valid {ending.upper()}. HiGHS says: {reasons}")
    for remark in remarks[:3]:
        listing.notice(f"HiGHS says: {remark}")
    return highs.getModel()


def _matrix(stored: Any, rows: int) -> sparse.csc_array:
    parts = np.array(stored.value_), np.array(stored.index_, dtype=int), np.array(stored.start_)
    return sparse.csc_array(parts, shape=(rows, len(parts[2]) - 1))
