"""Sequential quadratic programming (SQP) for an NLP whose equations follow each other in stages."""
