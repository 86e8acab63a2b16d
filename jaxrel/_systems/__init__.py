"""The questions that can be asked: which strengths must exceed which stress."""
