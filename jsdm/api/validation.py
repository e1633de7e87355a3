"""Cross-validation, and the rules that divide sites into folds."""

from jsdm.analysis.assessment.held_out import CrossValidation
from jsdm.fitting.cross_validation import cross_validate
from jsdm.fitting.folds import GroupFolds, RandomFolds, SpatialBlocks

__all__ = ["CrossValidation", "GroupFolds", "RandomFolds", "SpatialBlocks", "cross_validate"]
