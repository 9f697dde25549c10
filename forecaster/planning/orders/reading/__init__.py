"""From the files that a buyer gives, of stock, open orders and suppliers, to one stored table."""
