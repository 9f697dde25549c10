"""From the stock, the open orders and a forecast to how much to order."""
