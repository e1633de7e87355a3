"""Any numbers, of which only the ranks count. Scores and predictions group them into classes."""

import pandas as pd

from jsdm.model.families.ordinal import Ordinal


class Copula(Ordinal):
    wording = "ranks through a Gaussian copula (Hoff 2007)"
    zero_is_absence = has_classes = False

    @classmethod
    def problem_with(cls, records: pd.Series) -> str | None:
        return None
