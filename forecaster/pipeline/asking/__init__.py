"""What answers for the stateless models: a process with the user's function, Chronos-2, or a table.

These are made from the settings that the user gave to this run, and never from those that a warehouse remembers.
"""
