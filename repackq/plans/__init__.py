"""Plans and settings, the circuits that they run, their file and their proof."""
