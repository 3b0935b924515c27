"""States, and exact means and covariances on them."""
