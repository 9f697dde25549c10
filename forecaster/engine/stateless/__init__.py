"""Asking the stateless models, and bringing their answers into a prediction. It knows them only as `Asker`s."""
