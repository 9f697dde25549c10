"""What a night would publish with another plan."""
