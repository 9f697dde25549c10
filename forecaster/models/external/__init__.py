"""What answers a stateless model's questions: a user's function, a table of forecasts, or Chronos."""
