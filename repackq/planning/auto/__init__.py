"""The covariance-aware planner behind method="auto". See docs/reference/planning.md."""
