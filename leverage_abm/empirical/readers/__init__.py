"""Readers of tables of prices, banks and markets, as people save them."""
