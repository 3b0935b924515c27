"""The planners, which choose settings, shares and shots."""
