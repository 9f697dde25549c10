"""Copies of the published views in the user's database, folder or bucket: a file for each kind of destination.

It only reads the warehouse. Each destination keeps its own record of what it has been given.
"""
