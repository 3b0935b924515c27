"""The covariance-aware planner behind method="auto". docs/methods.md gives the mathematics."""
