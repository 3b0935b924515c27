"""What runs circuits, one kind a file."""
