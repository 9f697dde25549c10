"""What a user starts besides a night: tuning, backtests, studies, repairs and the demo."""
