"""The demo: made-up sales, and a few nights on them. It refuses a warehouse that holds real forecasts."""
