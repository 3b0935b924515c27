"""What a user's state means."""
