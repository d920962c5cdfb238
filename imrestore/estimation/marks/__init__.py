"""Dust, hairs, scratches and cracks on scans: where they are."""

from imrestore.estimation.marks.detection import detect_marks, has_marks

__all__ = ["detect_marks", "has_marks"]
