"""The covariance between terms that planners expect, from a prior and from shots."""
