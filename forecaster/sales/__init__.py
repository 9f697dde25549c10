"""The sales store: the sales and plans that a warehouse has loaded, and reading them as the engine's panels.

It reads and writes the warehouse's files of sales, plans and series. It commits nothing and forecasts nothing.
"""
